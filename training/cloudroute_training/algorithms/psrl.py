"""Posterior sampling for reinforcement learning (PSRL), on a table of the states met so far.

It draws a model from its posterior, solves that model, and follows the result for a while. Where it
has little data the draws differ much, and so it explores there.

Each pair of a state and an action starts with the weight of `prior` imagined steps. These earn
`optimism` more than the mean reward so far, and lead to a state like those seen so far. The next
states have a Dirichlet posterior. The mean rewards have a normal one, for rewards whose standard
deviation is taken to be `spread`.

I. Osband, D. Russo and B. Van Roy (2013), (More) efficient reinforcement learning via posterior
sampling, NeurIPS.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from cloudroute_training.envs.step_budget import BudgetedEnv

from .tabular import Rule, Step, ValueTable

_GROWTH = 1.07  # A new model is drawn whenever the steps have grown by this factor.
_SWEEPS = 40  # Of value iteration, which goes on from the values of the model before.


def psrl(
    env: BudgetedEnv,
    seed: int,
    prior: float = 1,
    optimism: float = 0.1,
    spread: float = 0.03,
    discount: float = 0.97,
) -> Rule:
    table, due = ValueTable(env, seed), 1
    history: list[Step] = []

    def plan(is_drawn: bool) -> None:
        """Solve a drawn model, or else the posterior's mean."""
        history[:] = [steps := Step(*map(np.concatenate, zip(*history, strict=True)))]
        met, places = np.unique(np.append(steps.now, steps.then), return_inverse=True)
        values, (now, then) = table.values[met].T, places.reshape(2, -1)
        pairs, shape = steps.actions * len(met) + now, values.shape
        moves = csr_array((np.ones(len(now)), (pairs, then)), (values.size, len(met)))
        visits, usual = moves.sum(axis=1), moves.sum(axis=0) / len(now)
        sums = np.bincount(pairs, steps.rewards - steps.rewards.mean(), values.size)
        rewards = (sums + prior * optimism) / (visits + prior)
        imagined = np.full(values.size, prior)
        if (
            is_drawn
        ):  # Independent gamma variables, divided by their sum, follow a Dirichlet distribution.
            rewards = table.rng.normal(rewards, spread / np.sqrt(visits + prior))
            moves.data, imagined = table.rng.gamma(moves.data), table.rng.gamma(imagined)
        moves.data /= np.repeat(moves.sum(axis=1) + imagined, np.diff(moves.indptr))
        for _ in range(_SWEEPS):
            best = values.max(axis=0)
            # Values count from that of a usual state, and so the imagined steps add nothing.
            values = (rewards + discount * (moves @ (best - usual @ best))).reshape(shape)
        table.values[met], table.visits[met] = values.T, visits.reshape(shape).T

    for done, step in enumerate(table.steps(exploration=0), 1):
        history.append(step)
        if done >= due:
            plan(is_drawn=True)
            due = math.ceil(_GROWTH * done)
    plan(is_drawn=False)
    return table.rule()
