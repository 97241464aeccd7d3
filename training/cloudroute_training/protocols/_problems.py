"""The tracks and their problems, and the rates that a seed gives a problem."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cloudroute_env.dynamics import checked_refresh
from cloudroute_env.model import Instance, as_dict, throughput, title

KnownTerms = dict[str, Any]


class Track(NamedTuple):
    question: str
    version: int  # It rises with any change that would give an agent other figures.
    steps: int
    instances: tuple[str, ...] = ()
    hides_rates: bool = False


TRACKS = {
    "standard": Track("How close to the optimum does an agent come?", 1, 10_000_000),
    "online": Track("What does learning cost?", 1, 1_000_000, ("base1-dbs", "tiers"), True),
    "stale": Track("How well can it route on old counts?", 1, 2_000_000, ("base1-dbs",)),
    "offline": Track("What can it learn from a log?", 1, 100_000, ("base1-dbs", "hard-des"), True),
}
_REFRESHES = (0.5,)
_BEHAVIOURS = ("random", "medium", "expert")
# The greatest factors by which a draw moves a service rate, the abandonment rate and the load.
_SERVICE_SPREAD, _ABANDONMENT_SPREAD, _LOAD_SPREAD = 1.5, 2.0, 1.1


class Problem(NamedTuple):
    track: str
    instance: Instance
    refresh: float | None = None
    behaviour: str | None = None

    @property
    def name(self) -> str:
        stale = "" if self.refresh is None else f", refresh {self.refresh:.10g}"
        return title(self.instance) + stale + (f", {self.behaviour} log" if self.behaviour else "")

    def system(self, seed: int) -> Instance:
        """The instance that the run with this seed meets. The capacities are always the same."""
        base = self.instance
        if not TRACKS[self.track].hides_rates:
            return base
        # NumPy promises that the raw stream stays as it is, and not that its samplers do.
        stream = np.random.PCG64([seed, int(fingerprint(base), 16)])
        load, patience, *speeds = (stream.random_raw(2 + len(base.nodes)) / 2**63 - 1).tolist()
        nodes = [
            replace(node, service_rate=node.service_rate * _SERVICE_SPREAD**speed, capacity=top)
            for node, speed, top in zip(base.nodes, speeds, base.capacities, strict=True)
        ]
        growth = throughput(nodes) / throughput(base.nodes) * _LOAD_SPREAD**load
        return replace(
            base,
            nodes=nodes,
            arrival_rate=base.arrival_rate * growth,
            abandonment_rate=base.abandonment_rate * _ABANDONMENT_SPREAD**patience,
        )

    def terms(self) -> KnownTerms:
        """What an agent is told: the content of the instance's file, without name and rates."""
        fields = as_dict(self.instance)
        sizes = zip(self.instance.nodes, self.instance.capacities, strict=True)
        told = {
            key: fields[key] for key in ("outsourcing_cost", "deadline", "classes") if key in fields
        }
        return told | {"nodes": [{"servers": n.servers, "capacity": top} for n, top in sizes]}


def fingerprint(instance: Instance) -> str:
    """A text that is the same for equal instances, whatever they are called."""
    nodes = zip(instance.nodes, instance.capacities, strict=True)
    plain = [replace(node, name=None, capacity=top) for node, top in nodes]
    fields = as_dict(replace(instance, name=None, nodes=plain))
    del fields["format_version"]
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()[:16]


def problems_of(
    track: str, instances: Iterable[Instance], refreshes: Iterable[float | str] = ()
) -> list[Problem]:
    if (refreshes := list(refreshes)) and track != "stale":
        raise ValueError("refresh applies only to the stale track")
    problems = []
    for instance in instances:
        if instance.regimes and TRACKS[track].hides_rates:
            raise ValueError(
                f"the {track} track draws rates that stay fixed, and {title(instance)} has regimes"
            )
        if track == "stale":
            periods = [checked_refresh(instance, each) for each in refreshes or _REFRESHES]
            problems += [Problem(track, instance, period) for period in dict.fromkeys(periods)]
        elif track == "offline":
            problems += [Problem(track, instance, behaviour=name) for name in _BEHAVIOURS]
        else:
            problems.append(Problem(track, instance))
    return problems
