"""Where the jobs of a comparison or a training run come from: the model, a log or a workload."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from cloudroute_env.dynamics import checked_refresh, jobs_per_refresh, require_fresh
from cloudroute_env.model import Instance, is_solvable, mean_throughput, throughput
from cloudroute_env.support import PathLike, checks
from cloudroute_env.workloads import (
    Workload,
    WorkloadLike,
    load_workload,
    require_replayable,
    with_room_for,
)
from cloudroute_env.workloads.logs import READER_OPTIONS, Log, quietly_read_log


@dataclass(frozen=True)
class Traffic:
    """The instance in three steps and, if jobs come from a workload, the two parts of that."""

    given: Instance  # As the user gave it.
    at_load: Instance  # At the chosen load, which the default capacities follow.
    instance: Instance  # With room for the workload. Policies are scored on this one.
    training: Workload | None = None
    scoring: Workload | None = None
    refresh: float | None = None  # The time between two refreshes of stale counts.

    @property
    def is_exact(self) -> bool:
        """Whether the jobs follow the model, the counts are fresh, and the states few enough."""
        return self.scoring is None and self.refresh is None and is_solvable(self.instance)

    def describe(self) -> Iterator[str]:
        if self.refresh is not None:
            jobs = jobs_per_refresh(self.instance, self.refresh)
            yield (
                f"The counts are refreshed after a time of {self.refresh:g}, which is about once "
                f"in {jobs:,.0f} job{'s' * (jobs >= 1.5)}."
            )
        if self.scoring is None:
            return
        arrivals, sizes, rows = self.scoring.arrivals, self.scoring.sizes, self.scoring.rows
        origins = [
            f"{name} from the log" if part.kind == "log" else f"{part.kind} {name}"
            for name, part in (("sizes", sizes), ("deadlines", self.scoring.deadlines))
        ]
        if arrivals.log is None or rows is None:
            yield f"Jobs have {arrivals.kind} arrivals, {' and '.join(origins)}."
            return
        yield from arrivals.log.notes
        speed = self.instance.arrival_rate / arrivals.log.arrival_rate if arrivals.rescale else 1
        pace = "its own" if f"{speed:.3g}" == "1" else f"{speed:.3g} times its"
        yield (
            f"Scored on the last {len(rows):,} of the log's {len(arrivals.log.times):,} requests, "
            f"at {pace} speed, with {' and '.join(origins)}."
        )
        if arrivals.log.interval:
            yield "Each replay draws the arrivals inside an interval anew, as a Poisson stream."
        if sizes.kind == "log" and sizes.mean is not None:
            mean = sum(node.servers for node in self.instance.nodes) / throughput(
                self.instance.nodes
            )
            yield (
                f"Sizes keep their proportions. Their mean of {sizes.mean:.3g} becomes each node's "
                f"mean service time, which is {mean:.3g} over all servers."
            )


def choose_traffic(
    instance: Instance,
    trace: PathLike | Log | None = None,
    workload: WorkloadLike = None,
    load: float | None = None,
    train_share: float = 0.7,
    refresh: float | str | None = None,
    **reading: Any,
) -> Traffic:
    """A trace is replayed with its own durations if it has any."""
    at_load = instance
    if load is not None:
        rate = checks.positive("load", load) * mean_throughput(instance)
        at_load = replace(instance, arrival_rate=rate)
    if trace is not None and workload is not None:
        raise ValueError("give a trace or a workload, not both; a workload file can name a log")
    if trace is not None or workload is not None:
        require_replayable(instance)  # Before a long log is read.
        require_fresh(refresh)
    reading = checks.table("the options", reading, READER_OPTIONS)
    given = {name: value for name, value in reading.items() if value is not None}
    if given and (trace is None or isinstance(trace, Log)):
        raise ValueError(f"{next(iter(given))} applies only to the file of a trace")
    if trace is not None:
        log = trace if isinstance(trace, Log) else quietly_read_log(trace, given)
        workload = {"arrivals": log} | ({} if log.durations is None else {"sizes": "log"})
    if workload is None:
        period = None if refresh is None else checked_refresh(at_load, refresh)
        return Traffic(instance, at_load, at_load, refresh=period)
    jobs = load_workload(workload)
    return Traffic(instance, at_load, with_room_for(at_load, jobs), *jobs.split(train_share))
