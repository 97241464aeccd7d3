"""Learners that keep a value for every state and action, and know nothing of queues."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cloudroute_env.model import strides_of
from cloudroute_env.support import Array, Floats, Ints, kernel
from cloudroute_training.benchmark.protocol import MeteredEnv

_COPIES = 16
_EXPLORATION = 0.1  # At the start. It falls to 0 by the end.
_MEAN_STEP = 1e-4
_DISCOUNT = 0.99
_PENALTY = 0.25  # In standard deviations of the reward, over the root of a pair's visits.
_SWEEPS = 1000

_Rule = Callable[[Array], Floats]


def _numbering(spaces: Any, sample: Array) -> tuple[int, Callable[[Array], Ints]]:
    """The number of states, and a function that numbers observations.

    After the job counts come any flags, of which every observation has as many set as the `sample`.
    """
    nodes, highest = spaces.action_space.n - 1, spaces.observation_space.high.astype(int)
    flags, flagged = len(highest) - nodes, int(sample[nodes:].sum())
    shape = (*[flags] * flagged, *(highest[:nodes] + 1).tolist())
    strides = np.array(strides_of(shape))

    def number(observations: Array) -> Ints:
        places = observations[:, nodes:].nonzero()[1].reshape(len(observations), flagged)
        return np.hstack([places, observations[:, :nodes].astype(np.int64)]) @ strides

    return math.prod(shape), number


def _greedy(values: Floats, visits: Array, number: Callable[[Array], Ints]) -> _Rule:
    """The best action of those tried. In a state never met, each is as likely as it was overall."""
    chances = np.eye(values.shape[1])[np.where(visits > 0, values, -np.inf).argmax(axis=1)]
    chances[~visits.any(axis=1)] = visits.sum(axis=0) / visits.sum()
    return lambda observations: chances[number(observations)]


@kernel
def _update(
    values: Floats, visits: Floats, now: Ints, actions: Ints, surpluses: Floats, then: Ints
) -> float:
    """Learn from a step of each copy, and return the mean of their errors."""
    total = 0.0
    for row in range(len(now)):
        state, action = now[row], actions[row]
        visits[state, action] += 1
        error = surpluses[row] + values[then[row]].max() - values[state, action]
        values[state, action] += error / np.sqrt(visits[state, action])
        total += error
    return total / len(now)


def q_learning(env: MeteredEnv, seed: int) -> _Rule:
    """Differential Q-learning (Wan, Naik and Sutton, ICML 2021), with ε-greedy actions."""
    envs, mean, rounds = env.vector(_COPIES, max_episode_steps=None), 0.0, env.steps_left // _COPIES
    seen, rng = envs.reset()[0], np.random.default_rng(seed)
    states, number = _numbering(env, seen[0])
    values, visits = np.zeros((2, states, env.action_space.n))  # type: ignore[attr-defined]
    now = number(seen)
    for done in range(rounds):
        explores = rng.random(_COPIES) < _EXPLORATION * (1 - done / rounds)
        lots = rng.integers(values.shape[1], size=_COPIES)
        actions = np.where(explores, lots, values[now].argmax(axis=1))
        seen, rewards, *_ = envs.step(actions)
        before, now = now, number(seen)
        error = _update(values, visits, before, actions, rewards - mean, now)
        mean += error * max(_COPIES * _MEAN_STEP, 1 / (done + 1))
    return _greedy(values, visits, number)


def pessimistic(dataset: Any, seed: int) -> _Rule:
    """Value iteration on the logged steps, less a penalty (Rashidinejad et al., NeurIPS 2021)."""
    episodes, count = list(dataset.iterate_episodes()), dataset.action_space.n
    states, number = _numbering(dataset, episodes[0].observations[0])
    pairs = np.concatenate([number(e.observations[:-1]) * count + e.actions for e in episodes])
    following = np.concatenate([number(e.observations[1:]) for e in episodes])
    rewards = np.concatenate([episode.rewards for episode in episodes])
    visits = np.bincount(pairs, minlength=states * count)
    rewards = rewards - rewards.mean() - _PENALTY * rewards.std() / np.sqrt(visits[pairs])
    is_logged, best = (visits > 0).reshape(states, count), np.zeros(states)
    for _ in range(_SWEEPS):
        sums = np.bincount(pairs, rewards + _DISCOUNT * best[following], len(visits))
        values = np.where(is_logged, (sums / np.maximum(visits, 1)).reshape(states, count), -np.inf)
        best = values.max(axis=1)
        best[~is_logged.any(axis=1)] = best[is_logged.any(axis=1)].min()
    return _greedy(values, visits.reshape(states, count), number)
