"""RB, the restless-bandit (Whittle) index."""

import numpy as np

from cloudroute_env.model.queue import Queue
from cloudroute_env.support import Floats, kernel

from .index_policy import running_maximum


def increments(queue: Queue, size: int) -> tuple[Floats, Floats]:
    """ΔL and ΔD: what the job that finds 0, 1, … others adds to the loss and the death rate."""
    jobs = np.arange(size)
    more_loss = np.where(jobs >= queue.protected, queue.abandonment_rate, 0.0)
    return more_loss, more_loss + queue.service_rate * (jobs < queue.servers)


@kernel
def marginal_loss_per_admission(more_loss: Floats, more_death: Floats, rate: float) -> Floats:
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
    return running_maximum(index)


def whittle_index(queue: Queue, size: int, rate: float) -> Floats:
    """Whittle's index of the node as a restless bandit that faces `rate`."""
    return marginal_loss_per_admission(*increments(queue, size), rate)
