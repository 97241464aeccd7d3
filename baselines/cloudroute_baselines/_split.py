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
from cloudroute_env._compile import kernel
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
    while _rise_over(high, target, *queue) < 0:
        if high == most:
            return most
        high = min(2 * high, most)
    return float(brentq(_rise_over, 0.0, high, (target, *queue), xtol=1e-15 * high, maxiter=500))


@kernel
def _rise_over(
    rate: float, target: float, m: int, mu: float, theta: float, sheltered: int
) -> float:
    """How far ℓ' has risen from ℓ'(0) towards 1, less `target`.

    A DES node moves like a DBS node with servers of rate μ + θ, whose ℓ' is just that share.
    Working with it keeps a tiny rise from being rounded away.
    """
    twin = Queue(m, death_rate(Queue(m, mu, theta, sheltered), 1), theta, m)
    return loss_and_slope(twin, rate)[1] - target
