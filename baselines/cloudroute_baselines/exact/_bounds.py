"""Upper bounds on the profit at any size. docs/fleets.md proves both."""

from typing import NamedTuple

import numpy as np

from cloudroute_env.model import (
    Instance,
    InstanceLike,
    death_rate,
    load_instance,
    loss_rate,
    queues,
)
from cloudroute_env.support import Floats


def _under_thresholds(arrival_rate: float, loss: Floats, death: Floats) -> tuple[Floats, Floats]:
    """A birth-death queue's loss rate and admitted rate, if it admits up to 0, 1, 2, … jobs.

    `loss` and `death` are its rates with 1, 2, … jobs.
    """
    logs = np.log(arrival_rate / death).cumsum()
    totals = np.logaddexp.accumulate(np.append(0.0, logs))[1:]
    with np.errstate(divide="ignore"):
        sums = np.logaddexp.accumulate(logs + np.log([loss, death]), axis=1)
    lost, admitted = np.pad(np.exp(sums - totals), [(0, 0), (1, 0)])
    return lost, admitted


def lagrangian_bound(instance: Instance) -> float:
    """Each node faces the whole stream alone, and is paid r for every job that it admits."""
    rate = instance.arrival_rate
    nodes = []
    for queue, capacity in zip(queues(instance), instance.capacities, strict=True):
        jobs = np.arange(1, capacity + 1)
        nodes.append(_under_thresholds(rate, loss_rate(queue, jobs), death_rate(queue, jobs)))
    lost, admitted = (np.concatenate(column) for column in zip(*nodes, strict=True))
    starts = np.cumsum([0, *instance.capacities[:-1]]) + np.arange(len(nodes))

    def cost(pay: float) -> float:
        return pay + np.minimum.reduceat(lost - pay * admitted, starts).sum() / rate

    # Every r gives a bound. The cost is concave in r, and has a kink at its maximum.
    low, high = 0.0, instance.outsourcing_cost
    for _ in range(80):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (left, high) if cost(left) < cost(right) else (low, right)
    return float(1 - cost(high))


class PooledQueue(NamedTuple):
    """All nodes as one queue, in which the jobs always sit at the fastest servers."""

    loss: Floats  # The loss rate with 1, 2, … jobs.
    death: Floats
    costs: Floats  # The cost per job, if it admits up to 0, 1, 2, … jobs.


def pooled_queue(instance: Instance) -> PooledQueue:
    nodes = sorted(queues(instance), key=lambda queue: -queue.service_rate)
    speeds = np.repeat([queue.service_rate for queue in nodes], [queue.servers for queue in nodes])
    jobs = np.arange(1, sum(instance.capacities) + 1)
    loss = loss_rate(nodes[0]._replace(protected=sum(queue.protected for queue in nodes)), jobs)
    death = loss + speeds.cumsum()[np.minimum(jobs, len(speeds)) - 1]
    rate = instance.arrival_rate
    lost, admitted = _under_thresholds(rate, loss, death)
    return PooledQueue(loss, death, (lost + instance.outsourcing_cost * (rate - admitted)) / rate)


def pooled_bound(instance: Instance) -> float:
    """Jobs may change nodes at any time, which can only help."""
    return float(1 - pooled_queue(instance).costs.min())


def upper_bound(instance: InstanceLike) -> float:
    """Return a profit per job that no policy exceeds, for an instance of any size.

    It is the lower of a Lagrangian and a pooling bound, which docs/fleets.md proves. It takes time
    about linear in the number of nodes, and for one node it is the optimum.

    Args:
        instance: A name, a file, a dict or an `Instance`.

    Examples:
        >>> from cloudroute_baselines import solve, upper_bound
        >>> solve("tiny").profit <= upper_bound("tiny") <= 1
        True
    """
    instance = load_instance(instance)
    return min(lagrangian_bound(instance), pooled_bound(instance), 1.0)
