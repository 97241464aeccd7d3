"""One node whose speed changes with the regime. `queue.py` has the notation.

With Q the regimes' generator and D(z, i) the death rate at the speed of regime z, the chance of a
refund is a vector over the regimes:

    i < m, DBS    p(i) = 0
    i < m, DES    (diag(θ + μ_z) − Q)·p(i) = θ
    i ≥ m         (diag(θ + D(·, i)) − Q)·p(i) = θ + D(·, i)·p(i − 1)

A refund that is paid when the job abandons is discounted by γ for each job that arrives before
then. That adds (1 − γ)·λ_z to both diagonals, and p is then the discounted chance of a refund.
"""

from typing import NamedTuple

import numpy as np

from cloudroute_env.support import Floats, Ints

from .context_arrays import ContextArrays, generator
from .queue import TIE, Queue, abandonment_probability, death_rate, lossless_capacity, rarely_passed

_SLOWEST = 1e-9  # Stands for the speed 0 where only a bound on the queue is needed.


class NodeRates(NamedTuple):
    """Entry [z, i] is for the regime z and a node that holds i jobs."""

    deaths: Floats
    abandonment: Floats


def modulated_rates(
    queue: Queue, arrays: ContextArrays, k: int, top: int, discount_rate: float = 0.0
) -> NodeRates:
    """For node k + 1 with up to `top` jobs. `discount_rate` is (1 − γ)·λ, at the mean λ."""
    speeds, jobs = arrays.speeds[:, k, None], np.arange(top + 1)
    by_regime = queue._replace(service_rate=queue.service_rate * speeds)  # type: ignore[arg-type]
    deaths = death_rate(by_regime, jobs)
    if not discount_rate and (speeds == speeds[0]).all():
        return NodeRates(deaths, abandonment_probability(by_regime, jobs))
    theta = queue.abandonment_rate
    moves = generator(arrays.switching) - np.diag(discount_rate * arrays.arrivals)
    abandonment = np.zeros(deaths.shape)
    if not queue.protected:
        in_service = np.linalg.solve(np.diag(deaths[:, 1]) - moves, np.full(len(moves), theta))
        abandonment[:, : queue.servers] = in_service[:, None]
    for i in range(queue.servers, top + 1):
        ahead = deaths[:, i]
        abandonment[:, i] = np.linalg.solve(
            np.diag(theta + ahead) - moves, theta + ahead * abandonment[:, i - 1]
        )
    return NodeRates(deaths, abandonment.clip(0, 1))


def lossless_levels(queue: Queue, arrays: ContextArrays, k: int, top: int) -> Ints:
    """[z, j] The first job count, up to `top`, at which joining is no better than outsourcing."""
    costs = arrays.joining_costs(k, modulated_rates(queue, arrays, k, top).abandonment[:, :-1])
    margins = arrays.outsourcing - TIE * arrays.prices
    return (costs < margins[..., None]).sum(axis=2)


def most_worth_holding(queue: Queue, arrays: ContextArrays, k: int, limit: int) -> int:
    """Up to `limit`, a level beyond which no job gains by joining node k + 1, in any context."""
    margins = (arrays.outsourcing - arrays.fees[:, k]) / arrays.prices
    worth = margins[:, arrays.allowed[:, k]].max(initial=0)
    fastest = queue._replace(service_rate=queue.service_rate * arrays.speeds[:, k].max())
    return min(lossless_capacity(fastest, worth), limit) if worth < 1 else limit


def modulated_capacity(
    queue: Queue, arrays: ContextArrays, k: int, arrival_rate: float, limit: int
) -> int:
    """`default_capacity`, for the most favourable context and for the busiest one.

    No job gains by joining beyond the lossless level of any context. And the node hardly ever
    passes the level that it would reach at its lowest speed, with all jobs at their highest rate.
    """
    allowed, speeds = arrays.allowed[:, k], arrays.speeds[:, k]
    if not allowed.any():
        return queue.servers
    slowest = queue._replace(service_rate=queue.service_rate * max(speeds.min(), _SLOWEST))
    top = most_worth_holding(queue, arrays, k, limit + 1)
    rate = arrival_rate * arrays.arrivals.max() * arrays.shares[allowed].sum()
    top = rarely_passed(slowest, rate, top)
    if top > limit:
        return top
    return max(int(lossless_levels(queue, arrays, k, top).max()), queue.servers)
