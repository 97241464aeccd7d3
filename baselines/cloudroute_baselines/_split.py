"""The best Bernoulli split: the static policy BS.

It gives node k the rate at which ℓ_k' equals one price α for all nodes, and outsources the rest.
α is C, unless the nodes would take the whole stream for less.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cloudroute_env import Instance, load_instance
from cloudroute_env._files import InstanceLike
from cloudroute_env._instance import queues
from cloudroute_env._queue import Queue, death_rate, miss

from ._loss import loss_and_slope

_LEAST_MARKUP = 1e-30  # Below this, no split loses a job that a float could count.


@dataclass(frozen=True, eq=False)
class Split:
    """`rates`: the outsourced rate, then each node's. `profit`: per job, with unlimited queues."""

    rates: NDArray[np.float64]
    profit: float


def optimal_split(instance: InstanceLike) -> Split:
    """The most profitable way to split the arrivals at random, blind to the state."""
    return _optimal_split(load_instance(instance))


@lru_cache(maxsize=16)
def _optimal_split(instance: Instance) -> Split:
    total, cost, nodes = instance.arrival_rate, instance.outsourcing_cost, queues(instance)
    floor = min(miss(queue, 0) for queue in nodes)
    rates = rates_at(nodes, floor, cost - floor, 2 * total)
    outsourced = total - rates.sum()
    if outsourced < 0:
        rates, outsourced = _share_all(nodes, floor, cost - floor, total), 0.0
    loss = sum(loss_and_slope(queue, rate)[0] for queue, rate in zip(nodes, rates, strict=True))
    rates = np.append(outsourced, rates)
    rates.flags.writeable = False
    return Split(rates, float(1 - (loss + cost * outsourced) / total))


def _share_all(
    nodes: list[Queue], floor: float, markup: float, total: float
) -> NDArray[np.float64]:
    """Lower the price from `floor + markup` until the nodes take exactly `total`."""
    from scipy.optimize import brentq

    under = [np.zeros(len(nodes))]
    over: list[NDArray[np.float64]] = []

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


def rates_at(nodes: list[Queue], floor: float, markup: float, most: float) -> NDArray[np.float64]:
    """What each node takes, up to `most`, at the price `floor + markup`."""
    rates = {q: _rate_at(q, floor - miss(q, 0) + markup, most) for q in set(nodes)}
    return np.array([rates[queue] for queue in nodes])


def _rate_at(queue: Queue, markup: float, most: float) -> float:
    """The rate at which ℓ' is `markup` above ℓ'(0)."""
    from scipy.optimize import brentq

    if markup <= 0:
        return 0.0
    # A DES node moves like a DBS node with servers of rate μ + θ, whose ℓ' is the DES node's
    # rise over ℓ'(0), rescaled. Working with that keeps a tiny rise from being rounded away.
    twin = queue._replace(service_rate=float(death_rate(queue, 1)), sheltered=queue.servers)
    target = markup / (1 - miss(queue, 0))
    if target >= 1:
        return most

    def excess(rate: float) -> float:
        return loss_and_slope(twin, rate)[1] - target

    high = min(twin.servers * twin.service_rate, most)
    while excess(high) < 0:
        if high == most:
            return most
        high = min(2 * high, most)
    return float(brentq(excess, 0.0, high, xtol=1e-15 * high, maxiter=500))
