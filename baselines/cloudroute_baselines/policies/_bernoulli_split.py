"""The best Bernoulli split: the static policy BS.

It gives node k the rate at which ℓ_k' equals one price α for all nodes, and outsources the rest.
α is C, unless the nodes would take the whole stream for less.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cloudroute_baselines.nodes import loss_and_slope
from cloudroute_env.model import (
    Instance,
    InstanceLike,
    Queue,
    context_arrays,
    death_rate,
    is_plain,
    load_instance,
    miss,
    queues,
)
from cloudroute_env.support import Floats, kernel

from ._split_by_context import split_by_context

_LEAST_MARKUP = 1e-30  # Below this, no split loses a job that a float could count.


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
    floor = min(miss(queue, 0) for queue in nodes)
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

    risk = miss(queue, 0)  # It is ℓ'(0).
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
