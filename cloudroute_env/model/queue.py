"""One node on its own: an M/M/m queue whose jobs abandon.

With i jobs at a node of m servers of rate μ, and deadlines of rate θ:

    L(i) = θ·max(i − m, 0) under DBS, θ·i under DES     the loss rate
    D(i) = μ·min(i, m) + L(i)                           the death rate
    p(i) = L(i + 1) / D(i + 1)       the abandonment probability of a job that finds i others

The rate functions take a number or an array, and work both in Python and inside kernels.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from cloudroute_env.support import Floats, kernel

TIE = 1e-12  # Indices and costs closer than this count as equal.
_TAIL = 1e-12  # A default capacity is exceeded at most this often.
_NEGLIGIBLE = 1e-40  # A stationary weight, relative to the largest, that sums can do without.


class Queue(NamedTuple):
    servers: int
    service_rate: float
    abandonment_rate: float
    protected: int  # Jobs that cannot abandon: the m in service under DBS, none under DES.


class StationaryDistribution(NamedTuple):
    """`probabilities[i]` is that of `lowest + i` jobs. Other job counts are negligibly rare."""

    lowest: int
    probabilities: Floats


@register_jitable
def loss_rate(queue: Queue, jobs: Any) -> Any:
    return queue.abandonment_rate * np.maximum(jobs - queue.protected, 0)


@register_jitable
def death_rate(queue: Queue, jobs: Any) -> Any:
    return queue.service_rate * np.minimum(jobs, queue.servers) + loss_rate(queue, jobs)


@register_jitable
def abandonment_probability(queue: Queue, jobs: Any) -> Any:
    return loss_rate(queue, jobs + 1) / death_rate(queue, jobs + 1)


@register_jitable
def mode(queue: Queue, rate: float) -> float:
    """The level at which D reaches `rate`. Fed at that rate, the node is most often just below."""
    all_busy = death_rate(queue, queue.servers)
    if rate <= all_busy:
        return queue.servers * rate / all_busy
    return queue.servers + (rate - all_busy) / queue.abandonment_rate


@kernel
def stationary(queue: Queue, rate: float) -> StationaryDistribution:
    """The distribution of an unlimited node that is fed at `rate`.

    Weights are built outwards from the mode, so none exceeds 1 at any size.
    """
    low = high = int(mode(queue, rate))
    weight = 1.0
    while low > 0 and weight > _NEGLIGIBLE:
        weight *= death_rate(queue, low) / rate
        low -= 1
    lowest_weight = weight
    weight = 1.0
    while weight > _NEGLIGIBLE:
        high += 1
        weight *= rate / death_rate(queue, high)
    weights = np.empty(high - low + 1)
    weights[0] = lowest_weight
    total = weights[0]
    for level in range(low + 1, high + 1):
        weights[level - low] = weights[level - low - 1] * rate / death_rate(queue, level)
        total += weights[level - low]
    weights /= total
    return StationaryDistribution(low, weights)


def lossless_capacity(queue: Queue, cost: float) -> int:
    """The first level at which joining is no better for the job than outsourcing at `cost`."""
    cost -= TIE
    if abandonment_probability(queue, 0) >= cost:
        return 0
    throughput = queue.servers * queue.service_rate
    exposed = throughput * cost / ((1 - cost) * queue.abandonment_rate)
    return max(queue.servers, math.ceil(queue.protected + exposed - 1))


def default_capacity(queue: Queue, arrival_rate: float, cost: float, limit: int) -> int:
    """The lossless capacity or, if lower, a level that even the whole stream hardly ever passes.

    A result above `limit` says only that the capacity is above it.
    """
    return rarely_passed(queue, arrival_rate, min(lossless_capacity(queue, cost), limit + 1))


def rarely_passed(queue: Queue, arrival_rate: float, capacity: int) -> int:
    """A level that the node hardly ever passes at this rate, or `capacity` if that is lower."""
    if capacity > max(mode(queue, arrival_rate), queue.servers):
        low, probabilities = stationary(queue, arrival_rate)
        at_least = np.cumsum(probabilities[::-1])
        capacity = min(capacity, low + int(np.count_nonzero(at_least >= _TAIL)) - 1)
    return max(capacity, queue.servers)


def finite_distribution(arrival_rate: float, deaths: Floats) -> Floats:
    """The stationary distribution of a queue with the death rates `deaths` with 1, 2, … jobs."""
    logs = np.append(0.0, (math.log(arrival_rate) - np.log(deaths)).cumsum())
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def waiting(queue: Queue, jobs: Floats, within: float) -> tuple[Floats, Floats]:
    """For a job that finds so many others: its mean wait, and its chance to start `within` a time.

    It waits for departures at the rates D(i), …, D(m), and may abandon meanwhile. With θ added,
    those rates rise in steps of θ. So if it starts at all, after the time t, then 1 − exp(−θt) has
    a beta distribution.
    """
    from scipy.special import betainc

    theta, ahead = queue.abandonment_rate, np.maximum(jobs - queue.servers + 1, 0)
    busy = death_rate(queue, queue.servers)
    starts = busy / (busy + theta * ahead)
    in_time = betainc(np.maximum(ahead, 1), busy / theta + 1, -math.expm1(-theta * within))
    return ahead / (busy + theta * ahead), starts * np.where(ahead > 0, in_time, 1)


class MeanLoss(NamedTuple):
    rate: float
    slope: float


@kernel
def loss_and_slope(queue: Queue, rate: float) -> MeanLoss:
    """ℓ(λ) = E[L(X)] and ℓ'(λ) = Cov(L(X), X) / λ, with X the node's stationary level."""
    if rate == 0:
        return MeanLoss(0.0, abandonment_probability(queue, 0))
    low, probabilities = stationary(queue, rate)
    loss = mean = covariance = 0.0
    for i, probability in enumerate(probabilities):
        loss += probability * loss_rate(queue, low + i)
        mean += probability * i
    for i, probability in enumerate(probabilities):
        covariance += probability * (loss_rate(queue, low + i) - loss) * (i - mean)
    return MeanLoss(loss, covariance / rate)
