"""An agent's maps as the pictures show them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cloudroute_baselines.evaluation.adapter.adapter import AgentAdapter
from cloudroute_baselines.evaluation.regret import RegretMap, maps_by_state, regrets_on
from cloudroute_baselines.oracle.states.lumped import LumpedStates
from cloudroute_baselines.oracle.states.space import StateGrid, StateSpace
from cloudroute_env.model.instance import Instance, grouped
from cloudroute_env.model.labels import group_name
from cloudroute_env.model.parts import Node
from cloudroute_env.model.states import count_shape, require_small, require_solvable, state_shape
from cloudroute_env.support import Array, Floats

_TIE = 1e-6  # Of a price. It is well above the error in the action values, and too small to print.
_UNSEEN = 1e-12  # A share of the jobs.
_FAINT = 0.05  # An action with a smaller share is not drawn.


class Sketch(NamedTuple):
    """What pictures show of an agent. On lumped states, identical nodes are drawn as one.

    In `maps`, a job that is sent to a full node counts as outsourced.
    """

    instance: Instance  # As it is drawn.
    maps: RegretMap
    served: dict[int, float]  # The share of all jobs that is served in time, by first node.


def sketch(adapter: AgentAdapter, with_ties: bool) -> Sketch:
    """`with_ties`, a state in which the agent does what is best is shared by all best actions."""
    instance = adapter.instance
    (require_solvable if adapter.is_lumped else require_small)(instance)
    space = (LumpedStates if adapter.is_lumped else StateGrid)(instance)
    shares, occupancy, regret = maps_by_state(adapter, space)
    space.outsource_where_closed(shares)
    served = dict.fromkeys(sorted(space.target_nodes), 0.0)
    for k, (risks, node) in enumerate(zip(space.abandonment, space.target_nodes, strict=True)):
        in_time = space.for_each_class(space.spread(1 - risks, k))
        served[node] += float((shares[k + 1] * in_time) @ occupancy)
    if with_ties:
        marks = (regrets_on(space) < _TIE * space.unit).T.astype(float, order="C")
        space.outsource_where_closed(marks)
        best = marks > 0
        shares = np.where((best | (shares == 0)).all(axis=0), best / best.sum(axis=0), shares)
    if adapter.is_lumped:
        instance, shares, occupancy, regret = _by_group(space, shares, occupancy, regret)
    shape = state_shape(instance)
    maps = RegretMap(shares.T.reshape(*shape, -1), occupancy.reshape(shape), regret.reshape(shape))
    return Sketch(instance, maps, served)


def _by_group(
    space: StateSpace, shares: Floats, occupancy: Floats, regret: Floats
) -> tuple[Instance, Array, Array, Array]:
    """The same over each group's total of jobs. The shares are the means over the jobs there.

    Where hardly any job arrives, they are those of the state in which the jobs are spread evenly.
    """
    instance, groups = space.instance, sorted(space.groups, key=min)
    parts, nodes = grouped(instance, groups), []
    for group, node in zip(groups, parts.nodes, strict=True):
        size, top = len(group), instance.capacities[group[0]]
        name = group_name(instance, group, 16)
        nodes.append(Node(size * node.servers, node.service_rate, size * top, name))
    drawn = replace(instance, nodes=nodes, classes=parts.classes, regimes=parts.regimes)
    order = [groups.index(space.groups[axis]) for axis in space.axes]
    shape, levels = count_shape(drawn), [np.arange(d.shape[1]) for d in space.node_deaths]
    cells, squares = np.zeros(space.cells, np.int64), np.zeros(space.cells)
    for k, jobs in enumerate(space.by_target(levels, summed=True)):
        cells += space.spread(jobs, k) * math.prod(shape[order[k] + 1 :])
    for k, jobs in enumerate(space.by_target([each**2 for each in levels], summed=True)):
        squares += space.spread(jobs, k)
    least = np.full(math.prod(shape), np.inf)
    np.minimum.at(least, cells, squares)
    contexts = space.states // space.cells
    places = (np.arange(contexts)[:, None] * len(least) + cells).ravel()
    weights = occupancy + _UNSEEN * np.tile(squares == least[cells], contexts)
    merged = np.zeros((len(groups) + 1, contexts * len(least)))
    for action, row in zip([0, *np.add(order, 1)], shares, strict=True):
        merged[action] += np.bincount(places, weights * row)
    merged /= merged.sum(axis=0)
    merged *= merged > _FAINT
    return drawn, merged, np.bincount(places, occupancy), np.bincount(places, regret)
