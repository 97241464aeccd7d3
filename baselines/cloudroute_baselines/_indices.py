"""Routing indices of one node: entry i prices sending a job to the node when it holds i."""

import numpy as np
from numpy.typing import NDArray

from cloudroute_env._compile import kernel
from cloudroute_env._queue import Queue, death_rate, loss_rate, miss, mode

from ._loss import loss_and_slope

Index = NDArray[np.float64]


def io_index(queue: Queue, size: int) -> Index:
    """The job's own chance of a refund."""
    return _never_falling(miss(queue, np.arange(size)))


@kernel
def _never_falling(index: Index) -> Index:
    """The running maximum, within [0, 1]. For a single node it removes only rounding error."""
    least = 0.0
    for i in range(index.size):
        index[i] = least = min(max(index[i], least), 1.0)
    return index


@kernel
def pi_index(queue: Queue, size: int, rate: float) -> Index:
    """The step b(i + 1) − b(i) in the bias of the unlimited node fed at `rate`.

    It solves λ·φ(i) − D(i)·φ(i − 1) = ℓ − L(i). An error is multiplied by D(i)/λ going up and by
    λ/D(i) going down, so the recursion runs towards the level where D(i) = λ from both sides.
    """
    loss = loss_and_slope(queue, rate)[0]
    index = np.empty(size)
    turn = int(min(np.ceil(mode(queue, rate)), size))
    value = 0.0
    for i in range(turn):
        index[i] = value = (loss - loss_rate(queue, i) + death_rate(queue, i) * value) / rate
    if turn < size:
        top, damping = size, 1.0
        while damping > 1e-18:
            top += 1
            damping *= rate / death_rate(queue, top)
        value = miss(queue, top)
        for i in range(top, turn, -1):
            value = (loss_rate(queue, i) - loss + rate * value) / death_rate(queue, i)
            if i <= size:
                index[i - 1] = value
    return _never_falling(index)


def increments(queue: Queue, size: int) -> tuple[Index, Index]:
    """ΔL and ΔD: what the job that finds 0, 1, … others adds to the loss and the death rate."""
    jobs = np.arange(size)
    more_loss = np.where(jobs >= queue.sheltered, queue.abandonment_rate, 0.0)
    return more_loss, more_loss + queue.service_rate * (jobs < queue.servers)


@kernel
def admission_prices(more_loss: Index, more_death: Index, rate: float) -> Index:
    """The loss added per job admitted when a queue facing `rate` raises its threshold past i.

    That is Σ ΔL(j+1)·W_j / Σ ΔD(j+1)·W_j over j ≤ i, with W_j the stationary weights summed up to
    j. Every sum is kept relative to W_i, so nothing overflows.
    """
    index = np.empty(more_loss.size)
    value = denominator = death = 0.0
    top_share = 1.0  # w_i / W_i
    for i in range(index.size):
        death += more_death[i]
        denominator += more_death[i]
        value += (more_loss[i] - value * more_death[i]) / denominator
        index[i] = value
        growth = top_share * rate / death
        denominator /= 1 + growth
        top_share = growth / (1 + growth)
    return _never_falling(index)


def whittle_index(queue: Queue, size: int, rate: float) -> Index:
    """Whittle's index of the node as a restless bandit that faces `rate`."""
    return admission_prices(*increments(queue, size), rate)
