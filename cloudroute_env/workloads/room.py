"""Default capacities for traffic that does not follow the model.

An instance's own defaults suit Poisson arrivals, and a burst can pass them many times over.
"""

import math
from dataclasses import replace

import numpy as np

from cloudroute_env.model.instance import Instance, context_arrays, queues, title, with_capacities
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
    steady = rates.max(initial=0 if log else instance.arrival_rate) / instance.abandonment_rate
    return max(most, math.ceil(steady))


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
    kinds = workload.arrivals.kind, workload.sizes.kind, workload.deadlines.kind
    arrays = context_arrays(instance)
    limits = [
        node.capacity or max(most_worth_holding(queue, arrays, k, MAX_CAPACITY), top)
        for k, (node, queue, top) in enumerate(
            zip(instance.nodes, queues(instance), instance.capacities, strict=True)
        )
    ]
    if kinds == ("poisson", "exponential", "exponential") or tuple(limits) == instance.capacities:
        return instance
    most = _most_unexpired(instance, workload)
    waiting = most + math.ceil(_DEVIATIONS * math.sqrt(most))
    return with_capacities(
        instance,
        [
            max(min(limit, node.servers + waiting), top)
            for node, limit, top in zip(instance.nodes, limits, instance.capacities, strict=True)
        ],
    )
