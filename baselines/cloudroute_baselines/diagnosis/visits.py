"""Where an agent spends its time while it explores, and so which states it has often met."""

from typing import NamedTuple

import numpy as np

from cloudroute_baselines.evaluation.adapter.adapter import AgentAdapter
from cloudroute_baselines.evaluation.exact import tabulate
from cloudroute_baselines.oracle.occupancy import from_empty
from cloudroute_baselines.oracle.policy_evaluation import PolicyChain
from cloudroute_baselines.oracle.states.box import Box
from cloudroute_baselines.oracle.states.space import StateGrid
from cloudroute_env.support import Floats, Ints

from .training import Training

RARE = 20  # A state that training met fewer times than this is rare.
USUAL_STEPS = 1_000_000  # Where the length of training is not known.
_STRAYING = 1e-3  # While the box is found, every action has at least this chance.
_LEFT_OUT = 1e-6  # The share of the time that may be spent at a side of the box.
_GROWTH = 3  # About the most by which a side of the box grows in one go.
_SAMPLED_JOBS = 100_000


class Behaviour(NamedTuple):
    """The policy with which an agent explores, on a box that it hardly ever leaves."""

    grid: StateGrid
    chain: PolicyChain
    times: Floats  # The long-run share of time in each entry.


def _needed(whole: StateGrid, grid: StateGrid, times: Floats) -> Ints:
    """For each node, the first job count that is all but never reached, up to its capacity.

    Above the top of the `grid`, a node is taken to gain jobs at the rate that it has just below.
    """
    shaped, tops = times.reshape(-1, *grid.shape), []
    for k, length in enumerate(grid.shape):
        levels = np.moveaxis(shaped, k + 1, 0).reshape(length, -1).sum(axis=1)
        if levels[-1] > _LEFT_OUT:
            deaths = (grid.time_shares @ whole.deaths[k])[length - 1 : _GROWTH * length]
            ratios = levels[-1] / max(levels[-2], _LEFT_OUT) * deaths[0] / deaths[1:]
            levels = np.append(levels, levels[-1] * np.exp(np.log(ratios).cumsum().clip(max=0)))
        tops.append(int((levels[::-1].cumsum() > _LEFT_OUT).sum()))
    return np.minimum(tops, whole.instance.capacities)


def behaviour_of(adapter: AgentAdapter, whole: StateGrid, first: Box) -> Behaviour:
    """The box grows from the `first` until it holds the policy, even after an unlikely action.

    So its action values are right too. A softmax reaches every state, and solving on all of them
    would take many times as long.
    """
    instance, times = adapter.instance, None
    grid = StateGrid(instance, np.minimum(np.add(first.shape, 2), instance.capacities).tolist())
    while True:
        table, tops = tabulate(grid, adapter), np.subtract(grid.shape, 1)
        straying = PolicyChain(grid, table.clip(_STRAYING))
        times = straying.rough_occupancy(_LEFT_OUT / 10, times)
        if ((needed := _needed(whole, grid, times)) <= tops).all():
            break
        wider = np.minimum(
            np.where(needed > tops, needed + needed // 10, tops), instance.capacities
        )
        smaller, grid = grid, StateGrid(instance, wider.tolist())
        times = grid.padded(times, smaller)
    box = StateGrid(instance, needed.tolist())
    chain, times = PolicyChain(box, grid.cut(table, box)), grid.cut(times, box)
    if grid.cut(table, box).min() < _STRAYING:
        times = chain.rough_occupancy(_LEFT_OUT / 10, times)
    return Behaviour(box, chain, times / times.sum())


def visits_of(whole: StateGrid, behaviour: Behaviour, training: Training) -> Floats:
    """How often training met each state. Without a record, the present policy stands for it."""
    if training.visits is not None:
        return training.visits
    grid, chain, times = behaviour
    steps = USUAL_STEPS if training.steps is None else training.steps
    if steps and training.starts_empty and training.time_limit:
        times = from_empty(grid, chain.weights, training.time_limit, min(steps, _SAMPLED_JOBS))
    return steps * whole.padded(grid.by_arrival(times), grid)
