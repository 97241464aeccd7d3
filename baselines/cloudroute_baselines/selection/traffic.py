"""Where the jobs of a comparison or a training run come from: the model, a log or a workload."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from cloudroute_env.dynamics.stale import jobs_per_refresh
from cloudroute_env.envs.setting import Setting
from cloudroute_env.logs.log import Log, quietly_read_log
from cloudroute_env.logs.options import READER_OPTIONS, with_defaults
from cloudroute_env.model.files import SERVICE_KEYS
from cloudroute_env.model.instance import Instance, mean_throughput, throughput
from cloudroute_env.model.labels import write_mean
from cloudroute_env.support import PathLike, checks
from cloudroute_env.workloads.room import require_replayable
from cloudroute_env.workloads.workload import WorkloadLike

USUAL_TRAIN_SHARE = 0.7


@dataclass(frozen=True)
class Traffic:
    """The two settings are at the chosen load, and each has its own part of a log."""

    given: Instance  # As the user gave it.
    training: Setting
    scoring: Setting  # Its capacities have room for the workload.

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "at_load" in state:  # A pickle may have this earlier form.
            refresh = state.pop("refresh")
            for part, instance in (("training", "at_load"), ("scoring", "instance")):
                state[part] = Setting(state.pop(instance), state[part], refresh)
        vars(self).update(state)

    @property
    def instance(self) -> Instance:
        return self.scoring.instance

    def scoring_it_all(self) -> "Traffic":
        """The same, with the rows of a log that were kept for training scored too."""
        earlier = self.training.log_rows
        later = self.scoring.log_rows
        workload = self.scoring.workload
        if earlier is None or later is None or workload is None:
            return self
        workload = replace(workload, rows=range(earlier.start, later.stop))
        return replace(self, scoring=replace(self.scoring, workload=workload))

    def describe(self) -> Iterator[str]:
        if (refresh := self.scoring.refresh) is not None:
            jobs = jobs_per_refresh(self.instance, refresh)
            yield (
                f"The counts are refreshed after a time of {refresh:g}, which is about once "
                f"in {jobs:,.0f} job{'s' if jobs >= 1.5 else ''}."
            )
        if (workload := self.scoring.workload) is None:
            return
        if len(self.instance.classes) > 1:
            yield "Each job's class is drawn by the shares, whatever its time and size are."
        arrivals, sizes, rows = workload.arrivals, workload.sizes, workload.rows
        origins = [
            f"{name} from the log" if part.kind == "log" else f"{part.kind} {name}"
            for name, part in (("sizes", sizes), ("deadlines", workload.deadlines))
        ]
        if arrivals.log is None or rows is None:
            yield f"Jobs have {arrivals.kind} arrivals, {' and '.join(origins)}."
            return
        yield from arrivals.log.notes
        speed, count = 1 / arrivals.stretch(self.instance), len(arrivals.log.times)
        pace = "its own" if f"{speed:.3g}" == "1" else f"{speed:.3g} times its"
        part = "all" if len(rows) == count else f"the last {len(rows):,}"
        yield (
            f"Scored on {part} of the log's {count:,} requests, at {pace} speed, with "
            f"{' and '.join(origins)}."
        )
        if arrivals.open_rate != arrivals.log.arrival_rate:
            load = speed * arrivals.open_rate / throughput(self.instance.nodes)
            yield f"The log has closed hours. While it is open, the load is {load:.3g}."
        if arrivals.log.interval:
            yield "Each replay draws the arrivals inside an interval anew, as a Poisson stream."
        if sizes.kind == "log" and sizes.mean is not None:
            nodes = self.instance.nodes
            mean = sum(node.servers for node in nodes) / throughput(nodes)
            logged, own = (
                write_mean(self.given, SERVICE_KEYS, time) if self.given._units else f"{time:.3g}"
                for time in (sizes.mean, mean)
            )
            yield (
                f"Sizes keep their proportions. Their mean of {logged} becomes each node's "
                f"mean service time, which is {own} over all servers."
            )


def choose_traffic(
    instance: Instance,
    trace: PathLike | Log | None = None,
    workload: WorkloadLike = None,
    load: float | None = None,
    train_share: float = USUAL_TRAIN_SHARE,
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
    reading = checks.table("the options", reading, READER_OPTIONS)
    given = {name: value for name, value in reading.items() if value is not None}
    if given and (trace is None or isinstance(trace, Log)):
        raise ValueError(f"{next(iter(given))} applies only to the file of a trace")
    if trace is not None:
        require_replayable(instance)  # Before a long log is read.
        options = with_defaults(given, instance.reading or {})
        log = trace if isinstance(trace, Log) else quietly_read_log(trace, options)
        workload = {"arrivals": log} | ({} if log.durations is None else {"sizes": "log"})
    whole = Setting.of(at_load, workload, refresh)
    earlier, later = whole.workload.split(train_share) if whole.workload else (None, None)
    scoring = replace(whole.with_room(), workload=later)
    return Traffic(instance, replace(whole, workload=earlier), scoring)
