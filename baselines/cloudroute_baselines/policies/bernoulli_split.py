"""The best Bernoulli split: the static policy BS.

It gives node k the rate at which ℓ_k' equals one price α for all nodes, and outsources the rest.
α is C, unless the nodes would take the whole stream for less.

The derivative of the cost in a share is that context's flow of jobs times the mean of the node's
index, less the cost of outsourcing. The search follows it by projected gradient steps of Barzilai
and Borwein's length.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cloudroute_baselines.agent import Policy
from cloudroute_baselines.oracle.nodes.node_chain import (
    Admission,
    NodeChain,
    node_chains,
    unlimited_chain,
)
from cloudroute_env.model.context_arrays import ContextArrays
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import (
    Instance,
    context_arrays,
    context_shape,
    identical_nodes,
    is_plain,
    queues,
)
from cloudroute_env.model.queue import Queue, abandonment_probability, death_rate, loss_and_slope
from cloudroute_env.model.states import contexts_of, fits_the_grid
from cloudroute_env.support import Floats, Ints, kernel, task

_LEAST_MARKUP = 1e-30  # Below this, no split loses a job that a float could count.
_MOST_STEPS = 1000
_SETTLED = 1e-11  # How far a step of length 1 may still move a share.
_MEMORY = 10  # A step has to improve on the worst of so many last costs.
_ROUNDING = 1e-13
_MORE_STARTS = 4  # With several classes the cost can have several local minima.
_MOST_RESTARTED = 12  # Nodes.
_WORTH_TAKING = 1e-7
_PATIENCE = 25  # Steps in which the cost has to fall by more than a given amount.
_LEEWAY = 1.5  # Unlimited nodes are cut off for so many times the rates that they now get.


@dataclass(frozen=True, eq=False)
class Split:
    """What `optimal_split` found.

    Attributes:
        rates: The rate of outsourced jobs, followed by the rate that each node is fed. With
            classes or regimes that is `rates[z, j]`, for the class j while the regime z lasts.
        profit: The profit per job, if the queues are unlimited. Where classes or regimes differ, it
            allows for the capacities.
    """

    rates: Floats
    profit: float


def optimal_split(instance: InstanceLike) -> Split:
    """Find the most profitable way to split the arrivals at random, without seeing the state.

    With ℓ_k(λ_k) the rate at which node k loses jobs when it is fed at the rate λ_k, the split
    minimises C·λ_0 + Σ_k ℓ_k(λ_k), where the rates λ_0, λ_1, … add up to the arrival rate.
    With classes or regimes there is a split for each pair of them. It comes from a local search,
    and with several classes it need not be the very best.

    Args:
        instance: A name, a file, a dict or an `Instance`.

    Returns:
        A `Split`, with the rates and their profit.

    Examples:
        >>> from cloudroute_baselines import optimal_split
        >>> optimal_split("base1-dbs").rates.round(1).tolist()
        [8.9, 16.9, 17.0, 17.2]

    References:
        J. Niño-Mora (2019), Computers & Operations Research 103, 221-236,
        doi:10.1016/j.cor.2018.11.012.
    """
    return _optimal_split(load_instance(instance))


@lru_cache(maxsize=16)
def _optimal_split(instance: Instance) -> Split:
    if not is_plain(instance):
        arrays, found = context_arrays(instance), split_by_context(instance)
        offered = instance.arrival_rate * np.outer(arrays.arrivals, arrays.shares)
        rates = offered[..., None] * found.shares
        rates.flags.writeable = False
        return Split(rates, arrays.mean_price - arrays.unit * found.cost)
    total, cost, nodes = instance.arrival_rate, instance.outsourcing_cost, queues(instance)
    floor = min(abandonment_probability(queue, 0) for queue in nodes)
    rates = rates_at(nodes, floor, cost - floor, 2 * total)
    outsourced = total - rates.sum()
    if outsourced < 0:
        rates, outsourced = _share_all(nodes, floor, cost - floor, total), 0.0
    loss = sum(loss_and_slope(queue, rate).rate for queue, rate in zip(nodes, rates, strict=True))
    rates = np.append(outsourced, rates)
    rates.flags.writeable = False
    return Split(rates, float(1 - (loss + cost * outsourced) / total))


def _share_all(nodes: list[Queue], floor: float, markup: float, total: float) -> Floats:
    """Lower the price from `floor + markup` until the nodes take exactly `total`."""
    from scipy.optimize import brentq

    under = [np.zeros(len(nodes))]
    over: list[Floats] = []

    def surplus(log_markup: float) -> float:
        rates = rates_at(nodes, floor, math.exp(log_markup), 2 * total)
        (over if rates.sum() >= total else under).append(rates)
        return float(rates.sum() - total)

    if surplus(math.log(_LEAST_MARKUP)) < 0:
        brentq(surplus, math.log(_LEAST_MARKUP), math.log(2 * markup), xtol=1e-13, maxiter=500)
    # Where some ℓ' is flat to machine precision the demand jumps past the total. Mixing the
    # closest answers on both sides meets it exactly in every case.
    low, high = max(under, key=np.sum), min(over, key=np.sum)
    return low + (high - low) * (total - low.sum()) / (high.sum() - low.sum())


def rates_at(nodes: list[Queue], floor: float, markup: float, most: float) -> Floats:
    """What each node takes, up to `most`, at the price `floor + markup`."""
    rates = {q: _rate_at(q, floor, markup, most) for q in set(nodes)}
    return np.array([rates[queue] for queue in nodes])


def _rate_at(queue: Queue, floor: float, markup: float, most: float) -> float:
    from scipy.optimize import brentq

    risk = abandonment_probability(queue, 0)  # It is ℓ'(0).
    markup += floor - risk
    if markup <= 0:
        return 0.0
    target = markup / (1 - risk)
    if target >= 1:
        return most
    high = min(queue.servers * queue.service_rate, most)
    while _excess_slope(high, target, *queue) < 0:
        if high == most:
            return most
        high = min(2 * high, most)
    return float(brentq(_excess_slope, 0.0, high, (target, *queue), xtol=1e-15 * high, maxiter=500))


@kernel
def _excess_slope(
    rate: float, target: float, m: int, mu: float, theta: float, protected: int
) -> float:
    """How far ℓ' has risen from ℓ'(0) towards 1, less `target`.

    A DES node moves like a DBS node with servers of rate μ + θ, whose ℓ' is just that share.
    Working with it keeps a tiny rise from being rounded away.
    """
    twin = Queue(m, death_rate(Queue(m, mu, theta, protected), 1), theta, m)
    return loss_and_slope(twin, rate).slope - target


class StaticPolicy(Policy):
    """Draws each action with fixed `shares`, which may go by regime and class."""

    _ignores_counts = True

    def __init__(self, name: str, instance: Instance, weights: Floats, seed: int | None) -> None:
        super().__init__(name, instance, seed)
        self.shares = weights / weights.sum(axis=-1, keepdims=True)

    def action_probabilities(self, states: Ints) -> Floats:
        return self._by_context()[contexts_of(self.instance, states)]

    def _by_context(self) -> Floats:
        count = self.shares.shape[-1]
        return np.broadcast_to(self.shares, (*context_shape(self.instance), count)).reshape(
            -1, count
        )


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
        slopes[..., action] = (node.distribution[:, None, :-1] * extra).sum(axis=2)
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
def best_context_split(instance: Instance, unlimited: bool) -> ContextSplit:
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
    return best_context_split(
        instance, all((part == part[0]).all() for part in (*by_class, *by_regime))
    )
