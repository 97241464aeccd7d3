"""PPO on the generalist's network in `CloudRouteTasks-v0`, with no help from the oracle.

The critic is a second such network. Its scores add up to W, the value of the job counts just after
routing, which it learns by differential TD(λ). With a second query they give V − W, where V is the
value of the state. An action's advantage is r + W(after routing) − V(before), plus the error of
that W against its λ-return. Rewards are counted from that of outsourcing the job, in mean prices.

J. Schulman et al. (2017), Proximal policy optimization algorithms, arXiv:1707.06347.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from cloudroute_baselines.policies.generalist.features import features_of
from cloudroute_baselines.policies.generalist.network import node_scores
from cloudroute_baselines.policies.generalist.policy import Network
from cloudroute_env.dynamics.tasks import stack_padded
from cloudroute_env.envs.cloudroute_tasks import CloudRouteTasksVectorEnv
from cloudroute_env.model.instance import context_arrays
from cloudroute_env.support import Floats32, Ints, checks, one_thread, task

from .batches import JointFeatures, action_costs, as_arrays, embedded, first_weights, take
from .muon import Muon

_ROWS, _STEPS, _BATCHES = 256, 128, 16  # Of a rollout, and the minibatches that it is cut into.
_ROLLOUTS = 8  # In an episode.
_TEMPERATURES = 0.03, 0.004  # Each is also the weight of the entropy.
_CLIP, _LAMBDA, _VALUE_SCALE = 0.2, 0.95, 15.0


class _Rollout(NamedTuple):
    """Each is [row, step], and `places` has one more axis for the nodes."""

    places: Ints
    totals: Ints
    actions: Tensor
    logs: Tensor
    rewards: Tensor


class _Systems:
    """The rows of the environment, as the network sees them."""

    def __init__(self, instances: Sequence[str], draws: int, seed: int) -> None:
        self._envs = CloudRouteTasksVectorEnv(_ROWS, instances, None, draws=draws)
        self._envs.reset(seed=seed * _ROWS)
        problems = self._envs._batch.problems
        with task(f"describing {len(problems):,} problems"):
            features = list(map(features_of, problems))
        self.joint, self._turn = JointFeatures(features), 0
        tops, firsts, places, totals = zip(*(each.layout for each in features), strict=True)
        space: Any = self._envs.single_observation_space
        self._parts, padding = space.parts, np.zeros(space.nodes, int)
        self._tops, self._firsts = (stack_padded([*x, padding])[:-1] for x in (tops, firsts))
        self._sizes = np.array([places, totals])
        self._prices = np.array([context_arrays(each).mean_price for each in problems])

    def _rows(self, seen: Floats32) -> tuple[Ints, Ints, Floats32]:
        """Those of the places and the totals, and the reward for outsourcing."""
        parts, own, rows = self._parts(seen), self._envs._batch.numbers, np.arange(len(seen))
        z, j = parts["regime"].argmax(axis=1), parts["class"].argmax(axis=1)
        place, total = self._sizes[:, own] * (z * parts["has_class"].sum(axis=1).astype(int) + j)
        jobs = np.minimum(parts["jobs"].astype(int), self._tops[own])
        places = (self.joint.first_places[own] + place)[:, None] + self._firsts[own] + jobs
        return (
            np.where(parts["has_node"], places, self.joint.missing),
            self.joint.first_totals[own] + total + jobs.sum(axis=1),
            parts["prices"][rows, j] - parts["outsourcing_costs"][rows, z, j],
        )

    @torch.no_grad()
    def roll_out(self, actor: dict[str, Tensor], temperature: float) -> _Rollout:
        self._turn += 1
        ending = np.arange(_ROWS) * _ROLLOUTS // _ROWS == self._turn % _ROLLOUTS
        seen = self._envs.reset(options={"reset_mask": ending})[0]
        own, steps = self._envs._batch.numbers, []
        features, *renumbered = self.joint.whole(own)
        tables = embedded(actor, features)
        for _ in range(_STEPS):
            places, totals, outsourced = self._rows(seen)
            rows = (
                torch.from_numpy(new[old])
                for new, old in zip(renumbered, (places, totals), strict=True)
            )
            logs = (action_costs(tables, *rows) / -temperature).log_softmax(dim=0)
            sums = logs.exp().cumsum(dim=0)
            actions = (torch.rand(_ROWS) * sums[-1] > sums[:-1]).sum(dim=0)
            seen, rewards, *_ = self._envs.step(actions.numpy())
            gains = torch.from_numpy((rewards - outsourced) / self._prices[own]).float()
            steps.append((places, totals, actions, logs.gather(0, actions[None])[0], gains))
        columns = list(zip(*steps, strict=True))
        arrays: Any = (np.stack(each, axis=1) for each in columns[:2])
        return _Rollout(*arrays, *(torch.stack(each, dim=1) for each in columns[2:]))


def _loss(
    joint: JointFeatures, actor: Any, critic: Any, batch: _Rollout, temperature: float
) -> Tensor:
    (rows, steps, nodes), actions = batch.places.shape, batch.actions.ravel()
    joins = np.eye(nodes + 1, dtype=int)[actions.numpy(), 1:]
    places, totals = batch.places.reshape(-1, nodes), batch.totals.ravel()
    both = np.concatenate([places, places + joins]), np.append(totals, totals + joins.sum(axis=1))
    features, own_places, own_totals = joint.subset(*both)
    before = own_places[: len(places)], own_totals[: len(places)]

    tables = embedded(critic, features._replace(costs=0 * features.costs))
    present = (features.shares > 0)[:, None]
    tables = tables._replace(costs=tables.costs * present[:, 0], keys=tables.keys * present)
    values = _VALUE_SCALE * node_scores(tables, own_places, own_totals, take).sum(dim=1)
    unrouted, routed = values.view(2, rows, steps)
    second = tables._replace(costs=0 * tables.costs, query=0.1 * critic["second_query"])
    advantages = batch.rewards + (routed - unrouted).detach()
    advantages = advantages - node_scores(second, *before, take).sum(dim=1).view(rows, steps)
    with torch.no_grad():
        errors = batch.rewards[:, 1:] + routed.diff(dim=1)
        lags = torch.arange(steps - 1)[:, None] - torch.arange(steps - 1)
        ahead = (errors - errors.mean(dim=1, keepdim=True)) @ (_LAMBDA**lags).tril()
    critic_loss = advantages.square().mean() - (ahead * routed[:, :-1]).mean()

    logs = (action_costs(embedded(actor, features), *before) / -temperature).log_softmax(dim=0)
    ratios = (logs.gather(0, actions[None])[0] - batch.logs.ravel()).exp()
    found = (advantages.detach() + torch.nn.functional.pad(ahead, (0, 1))).ravel()
    gains = torch.minimum(ratios * found, ratios.clamp(1 - _CLIP, 1 + _CLIP) * found)
    return critic_loss - (gains - temperature * (logs.exp() * logs).sum(dim=0)).mean()


def ppo_on_tasks(
    instances: Sequence[str],
    seed: int,
    steps: int = 30_000_000,
    draws: int = 250,
    learning_rate: float = 2e-3,
) -> Network:
    rollouts = -(-checks.whole("steps", steps, 1) // (_ROWS * _STEPS))
    systems, actor, critic = _Systems(instances, draws, seed), *map(first_weights, (seed, ~seed))
    critic["second_query"] = torch.zeros_like(critic["query"], requires_grad=True)
    optimizer, rng = Muon([*actor.values(), *critic.values()]), np.random.default_rng(seed)
    with one_thread(), task(f"training ppo for {steps:,} steps") as progress:
        for done, temperature in enumerate(np.geomspace(*_TEMPERATURES, rollouts).tolist()):
            progress(done, rollouts)
            rollout = systems.roll_out(actor, temperature)
            nodes = (rollout.places[:, 0] != systems.joint.missing).sum(axis=1)
            alike = np.argsort((nodes > 3) + rng.random(_ROWS))  # So that little is padding.
            for rows in rng.permutation(alike.reshape(_BATCHES, -1)):
                batch = _Rollout._make(each[rows] for each in rollout)
                batch = batch._replace(places=batch.places[..., : nodes[rows].max()])
                loss = _loss(systems.joint, actor, critic, batch, temperature)
                optimizer.descend(loss, learning_rate * (1 - done / rollouts))
    return Network(as_arrays(actor), "ppo")
