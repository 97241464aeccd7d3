"""Where the jobs of a comparison or a training run come from: the model, a log or a workload."""

from dataclasses import dataclass, replace
from typing import Any

from cloudroute_env.model import Instance, is_solvable, throughput
from cloudroute_env.support import PathLike, checks
from cloudroute_env.workloads import Workload, WorkloadLike, load_workload
from cloudroute_env.workloads.logs import Log


@dataclass(frozen=True)
class Traffic:
    """The instance at the chosen load and, if jobs come from a workload, its two parts."""

    instance: Instance
    training: Workload | None = None
    scoring: Workload | None = None

    @property
    def is_exact(self) -> bool:
        """Whether the oracle applies: the jobs follow the model, and the states are few enough."""
        return self.scoring is None and is_solvable(self.instance)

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
    trace: PathLike | Log | None,
    workload: WorkloadLike,
    load: float | None,
    train_share: float,
    **reader_options: Any,
) -> Traffic:
    if load is not None:
        # The capacities stay, so that agents made for the instance still fit.
        tops = zip(instance.nodes, instance.capacities, strict=True)
        nodes = [replace(node, capacity=top) for node, top in tops]
        rate = checks.positive("load", load) * throughput(nodes)
        if rate != instance.arrival_rate:
            instance = replace(instance, arrival_rate=rate, nodes=nodes)
    if trace is not None and workload is not None:
        raise ValueError("give a trace or a workload, not both; a workload file can name a log")
    given = {name: value for name, value in reader_options.items() if value is not None}
    if given and (trace is None or isinstance(trace, Log)):
        raise ValueError(f"{next(iter(given))} applies only to the file of a trace")
    source = workload if trace is None else {"arrivals": {"kind": "log", "path": trace, **given}}
    if source is None:
        return Traffic(instance)
    return Traffic(instance, *load_workload(source).split(train_share))
