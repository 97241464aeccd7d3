"""Three ways to the best policy, written as the textbook has them.

python examples/textbook_solvers.py

The notation is that of the second lesson. `P[a, x, y]` is the chance that one tick leads from the
state x to y under the action a, and `r[a, x]` is the reward. Each function returns the gain g,
which is the best profit per job, and a best action for each state. The matrices are dense, so this
is for systems of up to a few thousand states. The tests hold the fast solvers to these.
"""

import numpy as np
from scipy.optimize import linprog

from cloudroute_env import FiniteMDP


def matrices(mdp: FiniteMDP) -> tuple[np.ndarray, np.ndarray]:
    return np.array([matrix.toarray() for matrix in mdp.transitions]), mdp.rewards.T


def value_iteration(mdp: FiniteMDP, tolerance: float = 1e-10) -> tuple[float, np.ndarray]:
    """Replace h with Th, until the bounds min(Th − h) ≤ g ≤ max(Th − h) meet."""
    P, r = matrices(mdp)
    h = np.zeros(mdp.num_states)
    while True:
        q = r + P @ h  # The value of each action in each state.
        Th = q.max(axis=0)
        lower, upper = (Th - h).min(), (Th - h).max()
        if upper - lower < tolerance:
            return (lower + upper) / 2, q.argmax(axis=0)
        h = Th - Th[0]  # A constant changes no choice, and this keeps h from growing.


def policy_iteration(mdp: FiniteMDP) -> tuple[float, np.ndarray]:
    """Solve g + h = r + Ph for a policy, and take the best actions against that h."""
    P, r = matrices(mdp)
    x = np.arange(mdp.num_states)
    policy = np.zeros(mdp.num_states, int)  # It starts by outsourcing every job.
    while True:
        equations = np.eye(mdp.num_states) - P[policy, x]
        equations[:, 0] = 1  # As h[0] = 0 is known, g takes its place among the unknowns.
        g, *rest = np.linalg.solve(equations, r[policy, x])
        q = r + P @ np.array([0, *rest])
        is_better = q.max(axis=0) > q[policy, x] + 1e-11  # Ties keep their action, or it may cycle.
        if not is_better.any():
            return g, policy
        policy = np.where(is_better, q.argmax(axis=0), policy)


def linear_program(mdp: FiniteMDP) -> tuple[float, np.ndarray]:
    """Maximise Σ f·r over the shares f[a, x] of the ticks that a policy can bring about.

    In a state that the best policy never visits, the action means nothing.
    """
    P, r = matrices(mdp)
    balance = np.hstack([np.eye(mdp.num_states) - P[a].T for a in range(mdp.num_actions)])
    result = linprog(
        -r.ravel(),  # linprog minimises, and keeps each share at 0 or above.
        A_eq=np.vstack([balance, np.ones(r.size)]),
        b_eq=[0] * mdp.num_states + [1],  # Each state is left as often as entered, and Σ f = 1.
    )
    f = result.x.reshape(r.shape)
    return -result.fun, f.argmax(axis=0)


if __name__ == "__main__":
    for method in (value_iteration, policy_iteration, linear_program):
        print(f"{method.__name__}: the gain is {method(FiniteMDP('tiny'))[0]:.8f}")
