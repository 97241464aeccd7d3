"""Training the generalist on the oracle's action values.

The loss is the expected regret of a softmax over the network's scores, and the divergence of that
softmax from the same one over the true regrets. Their temperature falls during the run, which
moves the effort to the decisions that are close.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from cloudroute_baselines.policies.generalist.features import NEVER
from cloudroute_env.dynamics.tasks import stack_padded
from cloudroute_env.support import Floats32, Ints, Progress

from .batches import JointFeatures, action_costs, as_arrays, embedded, first_weights
from .labels import STATES, Labelled
from .muon import Muon

_PROBLEMS, _STATES = 48, 48  # In a batch, and of each of those problems.
_TEMPERATURES = 0.03, 0.002
_LEARNING_RATE, _WEIGHT_DECAY = 4e-3, 0.02


def _batches(
    problems: Sequence[Labelled], joint: JointFeatures, rng: np.random.Generator
) -> Iterator[tuple[Ints, Ints, Floats32]]:
    """Each has problems with about as many nodes, so that little of it is padding."""
    nodes = np.array([each.places.shape[1] for each in problems])
    while True:
        order = np.argsort(np.log(nodes + 2) + 0.4 * rng.random(len(nodes)))
        groups = np.array_split(order, -(-len(order) // _PROBLEMS))
        for group in map(groups.__getitem__, rng.permutation(len(groups))):
            crowding = max(nodes[group].max() / 12, 1) ** 0.5  # It shrinks the batches of fleets.
            group = rng.permutation(group)[: round(_PROBLEMS / crowding)]
            rows = rng.choice(STATES, round(_STATES / crowding), replace=False)
            own = [problems[number] for number in group]
            places = stack_padded([each.places[rows] + 1 for each in own])
            firsts = joint.first_places[group, None, None]
            totals = np.array([each.totals[rows] for each in own]) + joint.first_totals[group, None]
            yield (
                np.concatenate(np.where(places > 0, firsts + places - 1, joint.missing)),
                totals.ravel(),
                np.concatenate(stack_padded([each.regrets[rows] for each in own])),
            )


def _loss(costs: Tensor, regrets: Tensor, temperature: float) -> Tensor:
    """Both are [action, state]. An action that the network never takes does not count."""
    is_open = costs < NEVER / 2
    logs = (costs.clamp(max=10) / -temperature).log_softmax(dim=0)
    wanted = (regrets.where(is_open, 10) / -temperature).softmax(dim=0)
    return (logs.exp() * regrets - temperature * wanted * logs).sum(dim=0).mean()


def imitate(
    problems: Sequence[Labelled], steps: int, seed: int, progress: Progress
) -> dict[str, Floats32]:
    joint, weights = JointFeatures([each.features for each in problems]), first_weights(seed)
    optimizer = Muon(weights.values(), _WEIGHT_DECAY)
    batches = _batches(problems, joint, np.random.default_rng(seed))
    for step, temperature in enumerate(np.geomspace(*_TEMPERATURES, steps).tolist()):
        progress(step, steps)
        rate = _LEARNING_RATE * min((step + 1) / 200, 1, 1.4 * (1 - step / steps))
        places, totals, regrets = next(batches)
        features, *rows = joint.subset(places, totals)
        costs = action_costs(embedded(weights, features), *rows)
        optimizer.descend(_loss(costs, torch.from_numpy(regrets).T, temperature), rate)
    return as_arrays(weights)
