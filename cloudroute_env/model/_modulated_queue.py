"""One node whose speed changes with the regime. `_queue` has the notation.

With Q the regimes' generator and D(z, i) the death rate at the speed of regime z, the chance of a
refund is a vector over the regimes:

    i < m, DBS    miss(i) = 0
    i < m, DES    (diag(θ + μ_z) − Q)·miss(i) = θ
    i ≥ m         (diag(θ + D(·, i)) − Q)·miss(i) = θ + D(·, i)·miss(i − 1)
"""

from typing import NamedTuple

import numpy as np

from cloudroute_env.support import Floats, Ints

from ._queue import TIE, Queue, death_rate, lossless_capacity, miss, rarely_passed
from ._scenario import Scenario, generator

_SLOWEST = 1e-9  # Stands for the speed 0 where only a bound on the queue is needed.


class NodeRates(NamedTuple):
    """Entry [z, i] is for the regime z and a node that holds i jobs."""

    deaths: Floats
    misses: Floats


def modulated_rates(queue: Queue, scenario: Scenario, k: int, top: int) -> NodeRates:
    """For node k + 1 with up to `top` jobs."""
    speeds, jobs = scenario.speeds[:, k, None], np.arange(top + 1)
    by_regime = queue._replace(service_rate=queue.service_rate * speeds)  # type: ignore[arg-type]
    deaths = death_rate(by_regime, jobs)
    if len(speeds) == 1 or (speeds == speeds[0]).all():
        return NodeRates(deaths, miss(by_regime, jobs))
    theta, moves = queue.abandonment_rate, generator(scenario.switching)
    misses = np.zeros(deaths.shape)
    if not queue.protected:
        in_service = np.linalg.solve(np.diag(deaths[:, 1]) - moves, np.full(len(moves), theta))
        misses[:, : queue.servers] = in_service[:, None]
    for i in range(queue.servers, top + 1):
        ahead = deaths[:, i]
        misses[:, i] = np.linalg.solve(
            np.diag(theta + ahead) - moves, theta + ahead * misses[:, i - 1]
        )
    return NodeRates(deaths, misses.clip(0, 1))


def lossless_levels(queue: Queue, scenario: Scenario, k: int, top: int) -> Ints:
    """[z, j] The first job count, up to `top`, at which joining is no better than outsourcing."""
    costs = scenario.joining_costs(k, modulated_rates(queue, scenario, k, top).misses[:, :-1])
    margins = scenario.outsourcing - TIE * scenario.prices
    return (costs < margins[..., None]).sum(axis=2)


def modulated_capacity(
    queue: Queue, scenario: Scenario, k: int, arrival_rate: float, limit: int
) -> int:
    """`default_capacity`, for the most favourable context and for the busiest one.

    No job gains by joining beyond the lossless level of any context. And the node hardly ever
    passes the level that it would reach at its lowest speed, with all jobs at their highest rate.
    """
    allowed, speeds = scenario.allowed[:, k], scenario.speeds[:, k]
    if not allowed.any():
        return queue.servers
    worth = ((scenario.outsourcing - scenario.fees[:, k]) / scenario.prices)[:, allowed].max()
    fastest, slowest = (
        queue._replace(service_rate=queue.service_rate * speed)
        for speed in (speeds.max(), max(speeds.min(), _SLOWEST))
    )
    top = min(lossless_capacity(fastest, worth), limit + 1) if worth < 1 else limit + 1
    rate = arrival_rate * scenario.arrivals.max() * scenario.shares[allowed].sum()
    top = rarely_passed(slowest, rate, top)
    if top > limit:
        return top
    return max(int(lossless_levels(queue, scenario, k, top).max()), queue.servers)
