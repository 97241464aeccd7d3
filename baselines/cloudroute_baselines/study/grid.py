"""The grid of a study, with two nodes and five parameters, and the paper's results on its own.

Computers & Operations Research 103, 221-236, doi:10.1016/j.cor.2018.11.012.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from cloudroute_env.model.instance import DEADLINES, Instance, throughput
from cloudroute_env.model.named import TEST_BED_CAPACITY
from cloudroute_env.model.parts import Node
from cloudroute_env.model.states import require_small
from cloudroute_env.support import PathLike, checks, read_settings

MAX_INSTANCES = 2_000_000
GridLike = PathLike | Mapping[str, Any] | None
PUBLISHED_GAPS = {
    "dbs": {
        "bs": (0.83, 2.99, 5.15),
        "io": (0.00, 6.54, 21.66),
        "pi": (0.00, 0.36, 1.40),
        "rb": (0.00, 0.44, 2.19),
    },
    "des": {
        "bs": (0.00, 1.70, 3.79),
        "io": (0.00, 6.57, 22.76),
        "pi": (0.00, 0.10, 0.88),
        "rb": (0.00, 0.10, 1.36),
    },
}
PUBLISHED_IMPROVEMENTS = {
    "dbs": {"bs": (0.70, 2.72, 5.33), "io": (-0.48, 7.02, 27.42), "rb": (-1.34, 0.09, 2.16)},
    "des": {"bs": (0.00, 1.64, 3.94), "io": (-0.21, 7.40, 29.46), "rb": (-0.88, 0.00, 1.30)},
}


class StudyPoint(NamedTuple):
    deadline: str
    mu1: float
    load: float
    abandonment_rate: float
    outsourcing_cost: float


def _tenths(first: int, last: int, step: int = 1) -> tuple[float, ...]:
    return tuple(tenth / 10 for tenth in range(first, last + 1, step))


@dataclass(frozen=True)
class StudyGrid:
    """The defaults are the test bed of Niño-Mora (2019)."""

    deadline: tuple[str, ...] = DEADLINES
    mu1: tuple[float, ...] = _tenths(10, 50, 5)
    load: tuple[float, ...] = _tenths(9, 15)
    abandonment_rate: tuple[float, ...] = _tenths(2, 11)
    outsourcing_cost: tuple[float, ...] = _tenths(1, 8)
    servers: tuple[int, ...] = (10, 40)
    mu2: float = 1.0
    capacity: int = TEST_BED_CAPACITY

    def points(self) -> list[StudyPoint]:
        axes = (getattr(self, name) for name in StudyPoint._fields)
        return list(itertools.starmap(StudyPoint, itertools.product(*axes)))

    def instance(self, point: StudyPoint) -> Instance:
        nodes = list(map(Node, self.servers, (point.mu1, self.mu2), [self.capacity] * 2))
        return Instance(
            point.load * throughput(nodes),
            point.abandonment_rate,
            point.outsourcing_cost,
            point.deadline,
            nodes,
        )


_AXES: dict[str, Callable[[str, Any], Any]] = {
    "deadline": partial(checks.choice, known=DEADLINES),
    "mu1": checks.positive,
    "load": checks.positive,
    "abandonment_rate": checks.positive,
    "outsourcing_cost": partial(checks.number, low=0, high=1),
}


def load_grid(source: GridLike) -> StudyGrid:
    """Read a grid from a TOML or JSON file or a dict. What it leaves out is as in the test bed."""
    if source is None or isinstance(source, Mapping):
        return _from_dict(source or {})
    with checks.prefix_errors(source):
        return _from_dict(read_settings(Path(source)))


def _from_dict(data: Any) -> StudyGrid:
    fields = asdict(StudyGrid())
    fields |= checks.table("a grid", data, [*fields, "format_version"])
    checks.format_version(fields.pop("format_version", 1), 1)
    for name, check in _AXES.items():
        values = fields[name].tolist() if hasattr(fields[name], "tolist") else fields[name]
        values = values if isinstance(values, list | tuple) else [values]
        if not values:
            raise ValueError(f"{name} must list at least one value")
        fields[name] = tuple(dict.fromkeys(check(name, value) for value in values))
    if not isinstance(fields["servers"], list | tuple) or len(fields["servers"]) != 2:
        raise ValueError("servers must list two numbers, one for each node")
    fields["servers"] = tuple(checks.whole("servers", count, 1) for count in fields["servers"])
    fields["mu2"] = checks.positive("mu2", fields["mu2"])
    fields["capacity"] = checks.whole("capacity", fields["capacity"], max(fields["servers"]))
    count = math.prod(len(fields[name]) for name in _AXES)
    if count > MAX_INSTANCES:
        raise ValueError(f"the grid has {count:,} instances, over the limit of {MAX_INSTANCES:,}")
    grid = StudyGrid(**fields)
    first = grid.instance(StudyPoint(*(fields[name][0] for name in _AXES)))
    require_small(first, instead="a smaller capacity")
    return grid
