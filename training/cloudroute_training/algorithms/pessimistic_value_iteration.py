"""An offline learner that keeps a value for every state and action, and knows nothing of queues."""

from typing import Any

import numpy as np

from cloudroute_env.envs.tabular import numbering, table_size

from .tabular import Rule, greedy

_DISCOUNT = 0.99
_PENALTY = 0.25  # In standard deviations of the reward, over the root of a pair's visits.
_SWEEPS = 1000


def pessimistic_value_iteration(dataset: Any, seed: int) -> Rule:
    """Value iteration on the logged steps, less a penalty (Rashidinejad et al., NeurIPS 2021)."""
    episodes, count = list(dataset.iterate_episodes()), dataset.action_space.n
    levels = dataset.observation_space.high.astype(int) + 1
    states, number = table_size(levels), numbering(dataset, levels)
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
    return greedy(values, visits.reshape(states, count), number)
