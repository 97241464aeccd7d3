"""The linear program over state-action frequencies, solved by HiGHS."""

import numpy as np
from numpy.typing import NDArray

from cloudroute_env import FiniteMDP, Instance
from cloudroute_env._spaces import action_masks

from ._sweeps import ConvergenceError

MAX_LP_STATES = 50_000


def solve_lp(instance: Instance, max_iterations: int | None) -> tuple[float, NDArray[np.int64]]:
    """The program's profit, and its action in each state: −1 where it spends no time."""
    from scipy import sparse
    from scipy.optimize import linprog

    mdp = FiniteMDP(instance)
    rewards, transitions, states, actions = mdp.state_action_form()
    distinct = np.flatnonzero(action_masks(instance, mdp.states))
    leaving = sparse.identity(mdp.num_states, format="csr")[states[distinct]]
    # The balance equations sum to zero, so the empty state's gives way to "frequencies sum to 1".
    # They sum to the number of states here, to keep most above HiGHS's absolute tolerances.
    balance = (leaving - transitions[distinct]).T.tocsr()[1:]
    totals = np.zeros(mdp.num_states)
    totals[0] = mdp.num_states
    result = linprog(
        -rewards[distinct],
        A_eq=sparse.vstack([np.ones((1, len(distinct))), balance]),
        b_eq=totals,
        method="highs-ipm",
        options={"maxiter": max_iterations},
    )
    if result.status != 0:
        raise ConvergenceError(f"the linear program did not converge: {result.message}")
    frequencies = np.zeros(mdp.rewards.shape)
    frequencies[states[distinct], actions[distinct]] = result.x / mdp.num_states
    chosen = np.where(frequencies.max(axis=1) > 1e-10, frequencies.argmax(axis=1), -1)
    return -result.fun / mdp.num_states, chosen
