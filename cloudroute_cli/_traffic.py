"""The options that choose a log or a workload, and what they add up to."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from cloudroute_env import Instance, Workload, _checks, load_workload
from cloudroute_env._instance import throughput

Trace = Annotated[Path | None, Option(metavar="LOG", help="Take arrivals from this request log.")]
WorkloadFile = Annotated[Path | None, Option("--workload", help="Take jobs from this workload.")]
Load = Annotated[float | None, Option(help="Set the mean arrival rate to give this load.")]
TrainShare = Annotated[
    float,
    Option(min=0, max=1, help="The earlier share of a log, for training; the rest is scored."),
]
TimeColumn = Annotated[str | None, Option(help="The log's column of arrival times.")]
TimeUnit = Annotated[str | None, Option(help="Of numeric times: s, ms, us, ns, min, h or d.")]
DayFirst = Annotated[
    bool | None, Option("--day-first/--month-first", help="How to read a date such as 01/02/2024.")
]


@dataclass(frozen=True)
class Traffic:
    """The instance at the chosen load and, if jobs come from a workload, its two parts."""

    instance: Instance
    training: Workload | None = None
    scoring: Workload | None = None

    def describe(self) -> str | None:
        if self.scoring is None:
            return None
        arrivals, rows = self.scoring.arrivals, self.scoring.rows
        shapes = f"{self.scoring.sizes.kind} sizes and {self.scoring.deadlines.kind} deadlines"
        if arrivals.log is None or rows is None:
            return f"Jobs have {arrivals.kind} arrivals, {shapes}."
        speed = self.instance.arrival_rate / arrivals.log.arrival_rate if arrivals.rescale else 1
        return (
            f"Scored on the last {len(rows):,} of the log's {len(arrivals.log.times):,} requests, "
            f"at {speed:.3g} times its speed, with {shapes}."
        )


def choose_traffic(
    instance: Instance,
    trace: Path | None,
    workload: Path | None,
    load: float | None,
    train_share: float,
    **reader_options: Any,
) -> Traffic:
    if load is not None:
        # The capacities stay, so that agents made for the instance still fit.
        tops = zip(instance.nodes, instance.capacities, strict=True)
        nodes = [replace(node, capacity=top) for node, top in tops]
        rate = _checks.positive("load", load) * throughput(nodes)
        if rate != instance.arrival_rate:
            instance = replace(instance, arrival_rate=rate, nodes=nodes)
    if trace and workload:
        raise ValueError("give --trace or --workload, not both; a workload file can name a log")
    given = {name: value for name, value in reader_options.items() if value is not None}
    if given and not trace:
        raise ValueError(f"{next(iter(given))} applies only to --trace")
    source = {"arrivals": {"kind": "log", "path": trace, **given}} if trace else workload
    if source is None:
        return Traffic(instance)
    return Traffic(instance, *load_workload(source).split(train_share))
