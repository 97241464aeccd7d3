"""BS and PI with classes and regimes: a Bernoulli split for each context, and its indices.

The derivative of the cost in a share is that context's flow of jobs times the mean of the node's
index, less the cost of outsourcing. The search follows it by projected gradient steps of Barzilai
and Borwein's length.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cloudroute_baselines.nodes import Admission, NodeChain, node_chains, unlimited_chain
from cloudroute_env.model import (
    ContextArrays,
    Instance,
    context_arrays,
    fits_the_grid,
    identical_nodes,
    queues,
)
from cloudroute_env.support import Floats, task

_MOST_STEPS = 1000
_SETTLED = 1e-11  # How far a step of length 1 may still move a share.
_MEMORY = 10  # A step has to improve on the worst of so many last costs.
_ROUNDING = 1e-13
_MORE_STARTS = 4  # With several classes the cost can have several local minima.
_MOST_RESTARTED = 12  # Nodes.
_WORTH_TAKING = 1e-7
_PATIENCE = 25  # Steps in which the cost has to fall by more than a given amount.
_LEEWAY = 1.5  # Unlimited nodes are cut off for so many times the rates that they now get.


class ContextSplit(NamedTuple):
    shares: Floats  # [z, j, action]
    cost: float
    slopes: Floats  # The derivatives in the shares, divided by each context's flow.
    nodes: list[Admission]


def _tried(arrays: ContextArrays, chains: list[NodeChain], shares: Floats) -> ContextSplit:
    outsourcing = arrays.outsourcing
    cost, slopes, nodes = (arrays.flows * outsourcing).sum(), np.zeros(shares.shape), []
    for action, chain in enumerate(chains, 1):
        nodes.append(node := chain.under(shares[..., action, None], outsourcing))
        cost += node.cost - (node.admitted * outsourcing).sum()
        extra = np.where(chain.is_open, node.indices - outsourcing[..., None], 0)
        slopes[..., action] = (node.law[:, None, :-1] * extra).sum(axis=2)
    return ContextSplit(shares, float(cost / arrays.unit), slopes / arrays.unit, nodes)


def _nearest_shares(arrays: ContextArrays, points: Floats) -> Floats:
    """The projection onto the splits that send no job to a node which is closed to it."""
    points = np.where(
        np.pad(arrays.allowed, [(0, 0), (1, 0)], constant_values=True), points, -np.inf
    )
    points = points - points.max(axis=-1, keepdims=True)
    levels = (-np.sort(-points).cumsum(axis=-1) - 1) / np.arange(1, points.shape[-1] + 1)
    return np.maximum(points - levels.max(axis=-1, keepdims=True), 0)


def _descend(
    arrays: ContextArrays, chains: list[NodeChain], start: Floats, least_gain: float
) -> ContextSplit:
    flows, length = arrays.flows[..., None], 0.1
    here = _tried(arrays, chains, _nearest_shares(arrays, start))
    costs = [here.cost]
    for _ in range(_MOST_STEPS):
        if abs(_nearest_shares(arrays, here.shares - here.slopes) - here.shares).max() < _SETTLED:
            break
        move = _nearest_shares(arrays, here.shares - length * here.slopes) - here.shares
        while True:
            there = _tried(arrays, chains, here.shares + move)
            promised = (flows * here.slopes * move).sum()
            if there.cost <= max(costs[-_MEMORY:]) + 1e-4 * promised + _ROUNDING:
                break
            if abs(move).max() < _SETTLED:
                return here
            move /= 4
        curvature = (flows * move * (there.slopes - here.slopes)).sum()
        length = min((flows * move**2).sum() / curvature, 1e9) if curvature > 0 else 2 * length
        here = there
        costs.append(here.cost)
        if (
            min(costs[:-_PATIENCE], default=np.inf) - here.cost < least_gain
            and here.cost <= min(costs) + _ROUNDING
        ):
            break
    return here


def _from(instance: Instance, unlimited: bool, shares: Floats, least_gain: float) -> ContextSplit:
    arrays = context_arrays(instance)
    if not unlimited:
        return _descend(arrays, node_chains(instance), shares, least_gain)
    offered = instance.arrival_rate * np.outer(arrays.arrivals, arrays.shares)[..., None]
    most = np.zeros(arrays.speeds.shape)
    while True:
        most = np.maximum(most, _LEEWAY * (offered * shares[..., 1:]).sum(axis=1))
        most = np.maximum(most, most.max(axis=0) / 10)
        nodes = enumerate(zip(queues(instance), most.T, strict=True))
        chains = [unlimited_chain(instance, k, *node) for k, node in nodes]
        found = _descend(arrays, chains, shares, least_gain)
        shares = found.shares
        if ((offered * shares[..., 1:]).sum(axis=1) <= most).all():
            return found


@lru_cache(maxsize=4)
def _search(instance: Instance, unlimited: bool) -> ContextSplit:
    arrays, count = context_arrays(instance), len(instance.nodes)
    work = arrays.speeds * [node.servers * node.service_rate for node in instance.nodes]
    even = np.pad(work[:, None] * arrays.allowed, [(0, 0), (0, 0), (1, 0)])
    offered = instance.arrival_rate * arrays.arrivals.clip(1e-9)[:, None, None]
    even /= np.maximum(even.sum(axis=-1, keepdims=True), offered)
    even[..., 0] = (1 - even.sum(axis=-1)).clip(0)
    is_small, rng = count <= _MOST_RESTARTED, np.random.default_rng(0)
    alike = np.arange(count + 1)
    # An uneven split over identical nodes has exact figures only on the grid.
    for group in () if fits_the_grid(instance) else identical_nodes(instance):
        alike[np.add(group, 1)] = group[0] + 1
    with task(f"splitting the jobs among {count:,} nodes"):
        best = _from(instance, unlimited, even, _WORTH_TAKING)
        for _ in range(_MORE_STARTS * (len(arrays.shares) > 1 and is_small)):
            tilted = even * rng.exponential(size=even.shape[1:])[:, alike]
            tilted /= tilted.sum(axis=-1, keepdims=True)
            other = _from(instance, unlimited, tilted, _WORTH_TAKING)
            best = other if other.cost < best.cost - 100 * _WORTH_TAKING else best
        return _from(instance, unlimited, best.shares, _ROUNDING / 100 if is_small else 1e-9)


def split_by_context(instance: Instance) -> ContextSplit:
    """BS. It allows for the capacities, which a burst can reach.

    Where all contexts are alike it is the paper's BS, for which the queues are unlimited.
    """
    found = context_arrays(instance)
    by_class = found.prices, found.fees, found.allowed, found.outsourcing.T
    by_regime = found.arrivals, found.speeds, found.outsourcing
    return _search(instance, all((part == part[0]).all() for part in (*by_class, *by_regime)))


def improved_indices(instance: Instance) -> list[Floats]:
    """PI. As in the paper, it improves on the best split for unlimited queues."""
    nodes = zip(_search(instance, True).nodes, instance.capacities, strict=True)
    return [node.indices[..., :capacity] for node, capacity in nodes]
