"""Rollouts of the generalist's network in `CloudRouteTasks-v0`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from cloudroute_baselines.policies.generalist.features import PlaceLayout, features_of
from cloudroute_env.dynamics.tasks import stack_padded
from cloudroute_env.envs.cloudroute_tasks import CloudRouteTasksVectorEnv
from cloudroute_env.model.context_arrays import generator
from cloudroute_env.model.instance import Instance, context_arrays, queues
from cloudroute_env.model.modulated_queue import modulated_rates
from cloudroute_env.support import Floats, Ints, task

from .batches import JointFeatures, action_costs, embedded

ROWS, STEPS = 256, 128  # Of a rollout.
_ROLLOUTS = 8  # In an episode.


class TaskRollout(NamedTuple):
    """Each is [row, step], and `jobs` has one more axis for the nodes."""

    problems: Ints
    regimes: Ints
    classes: Ints
    jobs: Ints
    actions: Tensor
    logs: Tensor  # Of the actions' probabilities.
    rewards: Tensor  # Less the job's own price, and in mean prices.


def mean_departures(instance: Instance, layout: PlaceLayout) -> Floats:
    """[regime, place] How many jobs leave a node, on average, before the next one arrives."""
    arrays = context_arrays(instance)
    means = np.zeros((len(arrays.arrivals), layout.places))
    rates = np.diag(instance.arrival_rate * arrays.arrivals) - generator(arrays.switching)
    for k, (queue, top, first) in enumerate(zip(queues(instance), *layout[:2], strict=True)):
        for below, deaths in enumerate(modulated_rates(queue, arrays, k, top).deaths.T[1:], first):
            more = deaths * (1 + means[:, below])
            means[:, below + 1] = np.linalg.solve(rates + np.diag(deaths), more)
    return means


class TaskCollector:
    """The rows of the environment, as the network sees them."""

    def __init__(self, instances: Sequence[str], draws: int, seed: int) -> None:
        self._envs = CloudRouteTasksVectorEnv(ROWS, instances, None, draws=draws)
        self._envs.reset(seed=seed * ROWS)
        problems = self._envs._batch.problems
        with task(f"describing {len(problems):,} problems"):
            features = list(map(features_of, problems))
        self.joint, self._turn = JointFeatures(features), 0
        layouts, arrays = [each.layout for each in features], list(map(context_arrays, problems))
        tops, firsts, places, totals = zip(*layouts, strict=True)
        space: Any = self._envs.single_observation_space
        self._parts, padding = space.parts, np.zeros(space.nodes, int)
        self._tops, self._firsts = (stack_padded([*x, padding])[:-1] for x in (tops, firsts))
        self._sizes, self.nodes = np.array([places, totals]), np.array(list(map(len, tops)))
        self._prices = np.array([each.mean_price for each in arrays])
        self._classes = np.array([len(each.shares) for each in arrays])
        means = zip(map(mean_departures, problems, layouts), self._classes, strict=True)
        self.departures = np.concatenate([*(x.repeat(n, axis=0).ravel() for x, n in means), [0]])

    def rows(self, problems: Ints, regimes: Ints, classes: Any, jobs: Ints) -> tuple[Ints, Ints]:
        """Those of the places and of the totals, among all the rows of `joint`."""
        place, total = self._sizes[:, problems] * (regimes * self._classes[problems] + classes)
        own = problems, slice(jobs.shape[-1])
        places = (self.joint.first_places[problems] + place)[..., None] + self._firsts[own] + jobs
        return (
            np.where(self._tops[own] > 0, places, self.joint.missing),
            self.joint.first_totals[problems] + total + jobs.sum(axis=-1),
        )

    @torch.no_grad()
    def roll_out(self, actor: dict[str, Tensor], temperature: float) -> TaskRollout:
        self._turn += 1
        ending = np.arange(ROWS) * _ROLLOUTS // ROWS == self._turn % _ROLLOUTS
        seen = self._envs.reset(options={"reset_mask": ending})[0]
        own, steps = self._envs._batch.numbers, []
        features, renumber = self.joint.whole(own)
        tables = embedded(actor, features)
        for _ in range(STEPS):
            parts = self._parts(seen)
            regimes, classes = parts["regime"].argmax(axis=1), parts["class"].argmax(axis=1)
            state = own, regimes, classes, np.minimum(parts["jobs"].astype(int), self._tops[own])
            costs = action_costs(tables, *renumber(*self.rows(*state)))
            logs = (costs / -temperature).log_softmax(dim=0)
            sums = logs.exp().cumsum(dim=0)
            actions = (torch.rand(ROWS) * sums[-1] > sums[:-1]).sum(dim=0)
            seen, rewards, *_ = self._envs.step(actions.numpy())
            rewards = (rewards - parts["prices"][np.arange(ROWS), classes]) / self._prices[own]
            taken = logs.gather(0, actions[None])[0]
            steps.append((*state, actions, taken, torch.from_numpy(rewards).float()))
        return TaskRollout._make(
            (torch.stack if isinstance(each[0], Tensor) else np.stack)(each, 1)
            for each in zip(*steps, strict=True)
        )
