"""Least-squares policy iteration (LSPI), on quadratic splines of the observation's entries.

The value of an action is linear in its features. Whenever the steps have grown by a tenth, the
weights are fitted again to all of them, so that the Bellman errors of the greedy policy are
uncorrelated with every feature. It departs from the paper in three ways. It gathers its own
samples, with one step of policy iteration for each batch. The mean reward is taken off the rewards.
And a ridge penalty on all the weights is large enough to keep the fit smooth.

An entry with two values is a feature as it is. The others get splines, and so does their sum. The
features have a part that all actions share, and a part for each action. With `afterstates`, the
learner takes for granted that action k adds one to entry k, and that at the highest value it is the
same as action 0. The shared part is then that of the entries just after the action, so a step
teaches it about every action that leads near there.

M. G. Lagoudakis and R. Parr (2003), Least-squares policy iteration, Journal of Machine Learning
Research 4.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from cloudroute_env.envs.tabular import digits_of, numbering
from cloudroute_env.support import Array, Floats, Ints
from cloudroute_training.envs.budgeted_env import BudgetedEnv

from .tabular import Rule, epsilon_greedy

_COPIES = 32
_GROWTH = 1.1
_OWN_SCALE = 0.2  # Of each action's own splines, so that the ridge keeps the actions alike.


class _Features:
    """Splines that all actions share, and then a block for each action, which is 0 for the rest."""

    def __init__(self, env: BudgetedEnv, knots: int, afterstates: bool) -> None:
        self.actions, self._afterstates = int(env.action_space.n), afterstates  # type: ignore[attr-defined]
        levels, places = env.levels, np.arange(len(env.levels))
        self._is_count = places < self.actions - 1 if afterstates else levels > 2
        self._digits = digits_of(env, levels)
        self._highest = levels[self._is_count] - 1
        self._knots = np.linspace(0, 1, knots, endpoint=False) ** 1.5

    def _splines(self, counts: Array, flags: Array) -> Floats:
        shares = np.column_stack(
            [counts / self._highest, counts.sum(axis=1) / (self._highest.sum() or 1)]
        )
        bends = np.maximum(shares[:, :, None] - self._knots, 0) ** 2
        slopes = shares[:, :, None] * flags[:, None]
        parts = flags, counts == self._highest, slopes, bends
        return np.hstack([part.reshape(len(counts), -1) for part in parts])

    def _parts(self, seen: Array, actions: Ints) -> tuple[Floats, Floats, Ints]:
        """The shared features, the action's own, and the block in which those stand."""
        seen = self._digits(seen)
        counts = seen[:, self._is_count]
        flags = np.column_stack([np.ones(len(seen)), seen[:, ~self._is_count]])
        if not self._afterstates:
            shared = self._splines(counts, flags)
            return shared, np.hstack([flags, _OWN_SCALE * shared]), actions
        joins = (actions[:, None] == np.arange(1, self.actions)) & (counts < self._highest)
        return self._splines(counts + joins, flags), flags, actions * joins.any(axis=1)

    def __call__(self, seen: Array, actions: Ints) -> Floats:
        shared, own, block = self._parts(seen, actions)
        blocks = np.zeros((len(seen), self.actions, own.shape[1]))
        blocks[np.arange(len(seen)), block] = own
        return np.hstack([shared, blocks.reshape(len(seen), -1)])

    def values(self, seen: Array, weights: Floats) -> Floats:
        """The features times the weights, with a column for each action."""
        actions = np.tile(np.arange(self.actions), len(seen))
        shared, own, block = self._parts(seen.repeat(self.actions, axis=0), actions)
        common, blocks = np.split(weights, [shared.shape[1]])
        values = shared @ common + np.einsum(
            "ij,ij->i", own, blocks.reshape(self.actions, -1)[block]
        )
        return values.reshape(len(seen), self.actions)


def lspi(
    env: BudgetedEnv,
    seed: int,
    exploration: float = 30,
    discount: float = 0.999,
    ridge: float = 0.001,
    knots: int = 6,
    afterstates: bool = False,
) -> Rule:
    """The nth action is a random one with the chance `exploration` / n."""
    envs, rng = env.vector(_COPIES, max_episode_steps=None), np.random.default_rng(seed)
    features, seen = _Features(env, knots, afterstates), envs.reset()[0]
    number, rounds, due = numbering(env, env.levels), env.steps_left // _COPIES, 1
    states: list[Array] = [seen]
    actions: list[Ints] = []
    rewards: list[Floats] = []
    weights = np.zeros(features(seen, np.zeros(_COPIES, int)).shape[1])

    def improved() -> Floats:
        """One step of policy iteration. The features of each state and pair are made only once."""
        every, earned = np.concatenate(states), np.concatenate(rewards)
        _, firsts, places = np.unique(number(every), return_index=True, return_inverse=True)
        taken = places[:-_COPIES] * features.actions + np.concatenate(actions)
        met, (pairs, which) = every[firsts], np.unique(taken, return_inverse=True)
        moves = csr_array((np.ones(len(which)), (which, places[_COPIES:])), (len(pairs), len(met)))
        now = features(met[pairs // features.actions], pairs % features.actions)
        then = features(met, features.values(met, weights).argmax(axis=1))
        matrix = now.T @ (moves.sum(axis=1)[:, None] * now - discount * (moves @ then))
        sums = now.T @ np.bincount(which, earned - earned.mean())
        return np.linalg.solve(matrix + ridge * np.eye(len(sums)), sums)

    for done in range(1, rounds + 1):
        epsilon = exploration / (done * _COPIES)
        actions.append(epsilon_greedy(features.values(states[-1], weights), epsilon, rng))
        seen, reward, *_ = envs.step(actions[-1])
        states.append(seen)
        rewards.append(reward)
        if done in (due, rounds):
            weights, due = improved(), math.ceil(_GROWTH * done)
    return lambda observations: features.values(observations, weights).argmax(axis=1)


def lspi_on_afterstates(
    env: BudgetedEnv,
    seed: int,
    exploration: float = 30,
    discount: float = 0.999,
    ridge: float = 0.01,
    knots: int = 9,
) -> Rule:
    return lspi(env, seed, exploration, discount, ridge, knots, afterstates=True)
