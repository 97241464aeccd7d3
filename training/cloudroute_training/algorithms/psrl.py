"""Posterior sampling for reinforcement learning (PSRL), in its form for continuing problems.

It draws a model from its posterior, and follows the best policy for that model's discounted return.
At each step it draws a new model with the probability 1 − discount. Where it has little data the
draws differ much, and so it explores there.

The paper leaves the prior open. Ours is on the states met so far, and gives each pair of a state
and an action the weight of `prior` imagined steps. These earn the mean reward so far, and lead to a
state like those seen so far. The next states have a Dirichlet posterior. The mean rewards have a
normal one, for rewards whose standard deviation is taken to be `spread`.

W. Xu, S. Dong and B. Van Roy (2024), Posterior sampling for continuing environments, Reinforcement
Learning Journal 1.
"""

import numpy as np
from scipy.sparse import csr_array

from cloudroute_env.support import Array
from cloudroute_training.envs.budgeted_env import BudgetedEnv

from .tabular import Rule, Step, ValueTable

_SWEEPS = 40  # Of value iteration, which goes on from the values of the model before.


def psrl(
    env: BudgetedEnv, seed: int, prior: float = 0.1, spread: float = 0.03, discount: float = 0.95
) -> Rule:
    table, recent = ValueTable(env, seed), list[Step]()
    states, actions = table.values.shape
    # Each kind of move by its pair and its next state, how often it was made, and what it earned.
    kinds: Array = np.zeros(0, int)
    counts: Array = np.zeros(0)
    earned: Array = np.zeros(0)

    def plan(is_drawn: bool) -> None:
        """Solve a drawn model, or else the posterior's mean."""
        nonlocal kinds, counts, earned
        if recent:
            new = Step(*map(np.concatenate, zip(*recent, strict=True)))
            made = (new.actions * states + new.now) * states + new.then
            kinds, which = np.unique(np.append(kinds, made), return_inverse=True)
            counts = np.bincount(which, np.append(counts, np.ones(len(made))))
            earned = np.bincount(which, np.append(earned, new.rewards))
            recent.clear()
        taken, *ends = np.unravel_index(kinds, (actions, states, states))
        met, places = np.unique(np.concatenate(ends), return_inverse=True)
        values, (now, then) = table.values[met].T, places.reshape(2, -1)
        pairs, shape = taken * len(met) + now, values.shape
        moves = csr_array((counts, (pairs, then)), (values.size, len(met)))
        visits, usual = moves.sum(axis=1), moves.sum(axis=0) / counts.sum()
        sums = np.bincount(pairs, earned - counts * earned.sum() / counts.sum(), values.size)
        rewards = sums / (visits + prior)
        imagined = np.full(values.size, float(prior))
        if is_drawn:  # Independent gamma variables over their sum have a Dirichlet distribution.
            rewards = table.rng.normal(rewards, spread / np.sqrt(visits + prior))
            moves.data, imagined = table.rng.gamma(moves.data), table.rng.gamma(imagined)
        moves.data /= np.repeat(moves.sum(axis=1) + imagined, np.diff(moves.indptr))
        for _ in range(_SWEEPS):
            best = values.max(axis=0)
            # Values count from that of a usual state, and so the imagined steps add nothing.
            values = (rewards + discount * (moves @ (best - usual @ best))).reshape(shape)
        table.values[met], table.visits[met] = values.T, visits.reshape(shape).T

    for step in table.steps(exploration=0):
        recent.append(step)
        if table.rng.random() >= discount:
            plan(is_drawn=True)
    plan(is_drawn=False)
    return table.rule()
