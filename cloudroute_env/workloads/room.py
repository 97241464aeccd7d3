"""Default capacities for traffic that does not follow the model, or a policy that is not good.

An instance's own defaults lose nothing for the optimal policy on Poisson arrivals. A burst can pass
them many times over, and so can a policy that never outsources.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cloudroute_env.model.instance import (
    MAX_TOTAL_CAPACITY,
    Instance,
    context_arrays,
    context_shape,
    queues,
    title,
    with_capacities,
)
from cloudroute_env.model.modulated_queue import most_worth_holding
from cloudroute_env.model.parts import MAX_CAPACITY

from .job_source import JobSource, phase_rates
from .workload import Workload

_SAMPLE_JOBS = 1_000_000
_CHUNK = 250_000
_DEVIATIONS = 6


def _most_unexpired(instance: Instance, workload: Workload) -> int:
    """The most jobs whose deadlines are still to come at one time, in one draw of the traffic."""
    log, rates = workload.arrivals.log, phase_rates(instance, workload)
    workload = replace(workload, rows=None if log is None else range(len(log.times)))
    source = JobSource(instance, workload, rates, seed=0)
    left = source.rewind(anywhere=False) or _SAMPLE_JOBS
    most, pending = 0, np.zeros(0)
    while left > 0:
        jobs = np.empty((min(left, _CHUNK), 3))
        source.fill(jobs)
        gaps, _, deadlines = jobs.T
        arrivals = gaps.cumsum() - gaps
        ends = np.sort(np.append(pending, arrivals + deadlines))
        came = len(pending) + np.arange(1, len(jobs) + 1)
        most = max(most, int((came - ends.searchsorted(arrivals)).max()))
        pending, left = ends[ends >= gaps.sum()] - gaps.sum(), left - len(jobs)
    # The draw may be shorter than a deadline, or end before the busiest phase of a day.
    return max(most, _steadily_unexpired(instance, workload))


def _steadily_unexpired(instance: Instance, workload: Workload) -> int:
    """Their mean number in the busiest phase, if that lasted, whatever the deadlines' shape."""
    usual = 0 if workload.arrivals.log else instance.arrival_rate
    return math.ceil(phase_rates(instance, workload).max(initial=usual) / instance.abandonment_rate)


def _with_margin(jobs: int) -> int:
    return jobs + math.ceil(_DEVIATIONS * math.sqrt(jobs))


def with_waiting_room(instance: Instance, given: Instance, places: Iterable[int]) -> Instance:
    """Give each node that has no capacity in `given` so many `places`, as far as they fit."""
    spare = MAX_TOTAL_CAPACITY // math.prod(context_shape(instance)) - sum(instance.capacities)
    most = spare // max(sum(not node.capacity for node in given.nodes), 1)
    tops = [
        top if node.capacity else max(top, min(node.servers + count, top + most, MAX_CAPACITY))
        for node, top, count in zip(given.nodes, instance.capacities, places, strict=True)
    ]
    return with_capacities(instance, tops)


def with_room_for_all(instance: Instance, workload: Workload) -> Instance:
    """Raise each default capacity so that no policy fills it, even if it sends every job there.

    The model's own traffic keeps the capacities of its Markov decision process.
    """
    if workload._is_the_models() or all(node.capacity for node in instance.nodes):
        return instance
    is_measured = workload.arrivals.log or workload.deadlines.mean is None
    most = (_most_unexpired if is_measured else _steadily_unexpired)(instance, workload)
    return with_waiting_room(instance, instance, [_with_margin(most)] * len(instance.nodes))


def require_replayable(instance: Instance) -> None:
    if len(instance.regimes) > 1:
        raise ValueError(
            f"a log or a workload does not apply to {title(instance)}, which has regimes: it sets "
            "the arrival times itself, and does not say when each regime holds"
        )


def with_room_for(instance: Instance, workload: Workload) -> Instance:
    """Raise each default capacity so that the node could hold every job that is still waiting.

    As in the model, a default stops at the level where joining is no better than outsourcing.
    The whole of a log counts, so that its parts for training and for scoring get the same room.
    """
    require_replayable(instance)
    arrays = context_arrays(instance)
    limits = [
        node.capacity or max(most_worth_holding(queue, arrays, k, MAX_CAPACITY), top)
        for k, (node, queue, top) in enumerate(
            zip(instance.nodes, queues(instance), instance.capacities, strict=True)
        )
    ]
    if workload._is_the_models() or tuple(limits) == instance.capacities:
        return instance
    waiting = _with_margin(_most_unexpired(instance, workload))
    pairs = zip(instance.nodes, limits, strict=True)
    places = [min(limit - node.servers, waiting) for node, limit in pairs]
    return with_waiting_room(instance, instance, places)
