"""Learners that estimate the rates, and then act as if the estimates were true.

Time is counted in mean gaps between arrivals, so that λ is 1. The gaps are exponential, and so the
count that the next job finds is an unbiased sample of the time integral of that count over the
gap. A rate is then the number of its events over the sum of those samples.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cloudroute_baselines.policies import Policy, draw_actions, index_policies, make_policy
from cloudroute_baselines.scoring import EXACT, exact_profit, method_for
from cloudroute_env.envs import Setting
from cloudroute_env.model import Instance, load_instance
from cloudroute_env.support import Array, Info
from cloudroute_training.benchmark.protocol import KnownTerms, MeteredEnv

_COPIES = 32
_FIRST_STEPS = 128
_GUESSED_PATIENCE = 20  # In service times. Hoping for much makes the learner try its queues.


class RateEstimate:
    """Each rate starts from one imagined event, in a system of equal servers at load 1."""

    def __init__(self, terms: KnownTerms) -> None:
        self._terms, self.steps = terms, 0
        self._servers = np.array([node["servers"] for node in terms["nodes"]])
        self._protected = self._servers * (terms["deadline"] == "dbs")
        self._left, self._busy, self._exposed = np.zeros((3, len(self._servers)))
        self._abandoned = 0.0

    def add(self, before: Array, actions: Array, after: Array, infos: Info) -> None:
        """Take in a batch of steps."""
        count = len(self._servers)
        found, joined = after[:, :count], actions * ~infos["outsourced"]
        self._left += (before[:, :count] - found).sum(axis=0, dtype=float)
        self._left += np.bincount(joined, minlength=count + 1)[1:]
        self._busy += np.minimum(found, self._servers).sum(axis=0)
        self._exposed += np.maximum(found - self._protected, 0).sum(axis=0)
        self._abandoned += infos["abandoned"].sum()
        self.steps += len(actions)

    def instance(self) -> Instance:
        service = self._servers.sum()
        theta = (self._abandoned + 1) / (self._exposed.sum() + _GUESSED_PATIENCE * service)
        served = np.maximum(self._left - theta * self._exposed, 0)
        rates = ((served + 1) / (self._busy + service)).tolist()
        nodes = [n | {"service_rate": r} for n, r in zip(self._terms["nodes"], rates, strict=True)]
        fields = {"arrival_rate": 1.0, "abandonment_rate": float(theta), "nodes": nodes}
        return load_instance(self._terms | fields)


def best_index_policy(instance: Instance) -> Policy:
    if method_for(Setting(instance)).name != EXACT:  # The last is the one for fleets.
        return make_policy(index_policies(instance)[-1], instance)
    policies = [make_policy(name, instance) for name in index_policies(instance)]
    return max(policies, key=lambda policy: exact_profit(instance, policy))


def optimal_policy(instance: Instance) -> Policy:
    return make_policy("optimal", instance)


def estimate_while_acting(
    choose: Callable[[Instance], Policy], env: MeteredEnv, seed: int, steps: int
) -> Instance:
    """Take up to so many steps, with a new policy whenever their number has doubled."""
    estimate, rng, copies = RateEstimate(env.terms), np.random.default_rng(seed), _COPIES
    envs = env.vector(copies, max_episode_steps=None)
    seen, _ = envs.reset()
    while estimate.steps + copies <= steps:
        policy, goal = choose(estimate.instance()), max(2 * estimate.steps, _FIRST_STEPS)
        while estimate.steps + copies <= min(goal, steps):
            chances = policy.action_probabilities(seen.astype(np.int64))
            before, actions = seen, draw_actions(chances, rng.random(copies))
            seen, _, _, _, infos = envs.step(actions)
            estimate.add(before, actions, seen, infos)
    return estimate.instance()


def estimate_an_index(env: MeteredEnv, seed: int) -> Policy:
    return best_index_policy(estimate_while_acting(best_index_policy, env, seed, env.steps_left))


def estimate_and_solve(env: MeteredEnv, seed: int) -> Policy:
    return optimal_policy(estimate_while_acting(optimal_policy, env, seed, env.steps_left))


def solve_from_log(dataset: Any, seed: int) -> Policy:
    estimate = RateEstimate(dataset.storage.metadata["terms"])
    for episode in dataset.iterate_episodes():
        infos = {key: values[1:] for key, values in episode.infos.items()}
        estimate.add(episode.observations[:-1], episode.actions, episode.observations[1:], infos)
    return optimal_policy(estimate.instance())
