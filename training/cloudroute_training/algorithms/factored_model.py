"""Planning with a learned factored model, which knows nothing about queues.

It takes for granted that each entry of the observation changes on its own, and that the reward is a
sum with a term for each entry. So a step teaches it about every state that shares an entry's value
with this one. The entries with two values count as one, the context, which no action affects.

It learns which actions affect an entry, and pools the steps of all the others. What happens at one
value of an entry is drawn towards what happens nearby. It explores by a bonus for the values and
actions that it has seldom met together, and by a softmax that cools as the steps grow.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from cloudroute_env.envs.tabular import digits_of, table_size
from cloudroute_env.support import Array, Floats, Ints
from cloudroute_training.envs.budgeted_env import BudgetedEnv

from .tabular import COPIES, Rule

_GROWTH = 1.2  # It plans again whenever the steps have grown by this factor.
_SWEEPS = 20  # Of relative value iteration, which goes on from the values of the plan before.
_NEARNESS = 0.3  # The weight of a step at the next value of an entry.
_CONTEXT_PRIOR = 200  # The steps after which a context's own changes count as much as the pool's.
# The prior scales of the reward's terms, relative to that of a bend along an entry.
_CONSTANT_SCALE, _END_SCALE = 50, 15


class _Entry(NamedTuple):
    """One entry's `levels`, and its value before and after each step."""

    levels: int
    now: Ints
    then: Ints

    def kinds(self, actions: Ints, count: int) -> Ints:
        """A number for each action that affects the entry, and 0 for the others.

        One does if the entry has risen or fallen after it, and after most actions never has.
        """
        directions = np.zeros((count, 3), bool)
        directions[actions, np.sign(self.then - self.now)] = True
        affects = (directions & (2 * directions.sum(axis=0) <= count))[:, 1:].any(axis=1)
        return affects * affects.cumsum()

    def moves(self, contexts: Ints, kinds: Ints, shape: tuple[int, int], prior: float) -> Floats:
        """For each context, kind of action and value, the chances of the next values."""
        values, changes = np.arange(self.levels), np.arange(1 - self.levels, self.levels)
        cells = (contexts, kinds, self.now, self.then - self.now - changes[0])
        np.add.at(counts := np.zeros((*shape, len(values), len(changes))), cells, 1)

        def towards(own: Floats, guess: Array, weight: float) -> Floats:
            return (own + weight * guess) / (own.sum(axis=-1, keepdims=True) + weight)

        pooled = counts.sum(axis=0)
        nearby = towards(_NEARNESS ** abs(values[:, None] - values) @ pooled, changes == 0, 1e-100)
        chances = towards(counts, towards(pooled, nearby, prior), _CONTEXT_PRIOR)
        reached = (values[:, None] + changes).clip(0, self.levels - 1)
        return np.einsum("zkxd,xdy->zkxy", chances, np.eye(self.levels)[reached])

    def basis(self, kinds: int) -> Floats:
        """Its term of the reward: bends that all kinds share, and jumps for each other than 0."""
        beyond = np.arange(self.levels)[:, None] - np.arange(self.levels - 1)
        jumps = (beyond > 0) * np.append(np.ones(self.levels - 2), _END_SCALE)
        return np.hstack(
            [np.tile(beyond.clip(0), (kinds, 1)), np.kron(np.eye(kinds)[:, 1:], jumps)]
        )


def _reward_terms(
    cells: list[Ints], bases: list[Floats], rewards: Floats, ridge: float, bonus: float
) -> list[Floats]:
    """By ridge regression. In each term a step has one cell, which is a row of its basis."""
    ends = np.cumsum([len(basis) for basis in bases])
    columns = (np.column_stack(cells) + ends - np.diff(ends, prepend=0)).ravel()
    rows, basis = np.arange(len(rewards)).repeat(len(cells)), block_diag(*bases)
    met = csr_array((np.ones(len(rows)), (rows, columns)), (len(rewards), ends[-1]))
    gram = basis.T @ (met.T @ met).toarray() @ basis + ridge * np.eye(basis.shape[1])
    weights = np.linalg.solve(gram, basis.T @ (met.T @ (rewards - rewards.mean())))
    return np.split(basis @ weights + bonus / np.sqrt(met.sum(axis=0) + 1), ends[:-1])


def _action_values(
    rewards: Floats, switches: Floats, moves: list[Floats], values: Floats
) -> Floats:
    """All by action and context. Each product moves one entry, and turns the next to the front."""
    for _ in range(_SWEEPS):
        ahead = (switches @ values)[None]
        for each in moves:
            ahead = ahead.reshape(*ahead.shape[:2], each.shape[-1], -1).swapaxes(2, 3) @ each
        found = rewards + ahead.reshape(*ahead.shape[:2], -1)
        values = found.max(axis=0) - found[:, 0, 0].max()
    return found


def factored_model(
    env: BudgetedEnv,
    seed: int,
    bonus: float = 0.05,
    temperature: float = 0.007,
    prior: float = 50,
    ridge: float = 150,
) -> Rule:
    """The `temperature` is that after 1,000 steps. `prior` is the weight of the values nearby."""
    envs, rng = env.vector(COPIES, max_episode_steps=None), np.random.default_rng(seed)
    count, is_flag = int(env.action_space.n), env.levels == 2  # type: ignore[attr-defined]
    table_size(env.levels)
    each_level = digits_of(env, env.levels)
    levels, bits = env.levels[~is_flag].tolist(), 2 ** np.arange(is_flag.sum())
    # Each context's row of the table. One that has not been met goes by the first.
    rows, table = np.zeros(2 ** len(bits), int), np.zeros((count, 1, *levels))

    def digits(seen: Array) -> Ints:
        """The context, and then the other entries."""
        whole = each_level(seen)
        return np.column_stack([whole[:, is_flag] @ bits, whole[:, ~is_flag]])

    def values(states: Ints) -> Floats:
        return np.moveaxis(table, 0, -1)[rows[states[:, 0]], *states[:, 1:].T]

    def plan(bonus: float) -> Floats:
        (contexts, *columns), taken = np.concatenate(states).T, np.concatenate(actions)
        met, contexts = np.unique(contexts, return_inverse=True)
        z, size = contexts[:-COPIES], len(met)
        np.add.at(switches := np.full((size, size), 0.1), (z, contexts[COPIES:]), 1)
        each = np.kron(np.eye(size), np.ones((count, 1))), np.tile(np.eye(count), (size, 1))
        bases = [_CONSTANT_SCALE * np.hstack([*each, np.eye(size * count) / 3])]
        cells, kinds, moves = [z * count + taken], [], []
        for n, column in zip(levels, columns, strict=True):
            entry = _Entry(n, column[:-COPIES], column[COPIES:])
            kinds.append(kind := entry.kinds(taken, count))
            own = entry.moves(z, kind[taken], (size, kind.max() + 1), prior)
            moves.append(own[:, kind].transpose(1, 0, 3, 2).copy())
            bases.append(entry.basis(kind.max() + 1))
            cells.append(kind[taken] * n + entry.now)
        constants, *terms = _reward_terms(cells, bases, np.concatenate(rewards), ridge, bonus)
        earned = constants.reshape(size, count).T[..., None]
        for n, kind, term in zip(levels, kinds, terms, strict=True):
            earned = (earned[..., None] + term.reshape(-1, 1, 1, n)[kind]).reshape(count, size, -1)
        before = table[:, rows[met]].max(axis=0).reshape(size, -1)
        rows[met] = np.arange(size)
        switches /= switches.sum(axis=1, keepdims=True)
        return _action_values(earned, switches, moves, before).reshape(count, size, *levels)

    states, actions, rewards = [digits(envs.reset()[0])], list[Ints](), list[Floats]()
    rounds, due = env.steps_left // COPIES, 2
    for done in range(1, rounds + 1):
        noise = temperature * math.sqrt(1000 / (done * COPIES)) * rng.gumbel(size=(COPIES, count))
        actions.append((values(states[-1]) + noise).argmax(axis=1))
        seen, reward, *_ = envs.step(actions[-1])
        states.append(digits(seen))
        rewards.append(reward)
        if done in (due, rounds):
            table, due = plan(bonus * (done < rounds)), math.ceil(_GROWTH * done)
    return lambda observations: values(digits(observations)).argmax(axis=1)
