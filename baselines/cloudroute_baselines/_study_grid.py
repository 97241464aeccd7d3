"""The grid of a study: two nodes, and lists of values for five parameters."""

import itertools
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from cloudroute_env import Instance, Node, _checks
from cloudroute_env._instance import DEADLINES, throughput
from cloudroute_env._mdp import require_small
from cloudroute_env._named import TEST_BED_CAPACITY
from cloudroute_env._storage import blame, read_settings

MAX_INSTANCES = 2_000_000
GridLike = str | os.PathLike[str] | Mapping[str, Any] | None


class Point(NamedTuple):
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

    def points(self) -> list[Point]:
        axes = (getattr(self, name) for name in Point._fields)
        return list(itertools.starmap(Point, itertools.product(*axes)))

    def instance(self, point: Point) -> Instance:
        nodes = list(map(Node, self.servers, (point.mu1, self.mu2), [self.capacity] * 2))
        return Instance(
            point.load * throughput(nodes),
            point.abandonment_rate,
            point.outsourcing_cost,
            point.deadline,
            nodes,
        )


_AXES: dict[str, Callable[[str, Any], Any]] = {
    "deadline": partial(_checks.choice, known=DEADLINES),
    "mu1": _checks.positive,
    "load": _checks.positive,
    "abandonment_rate": _checks.positive,
    "outsourcing_cost": partial(_checks.number, low=0, high=1),
}


def load_grid(source: GridLike) -> StudyGrid:
    """Read a grid from a TOML or JSON file or a dict. What it leaves out is as in the test bed."""
    if source is None or isinstance(source, Mapping):
        return _from_dict(source or {})
    with blame(source):
        return _from_dict(read_settings(Path(source)))


def _from_dict(data: Any) -> StudyGrid:
    fields = asdict(StudyGrid())
    fields |= _checks.table("a grid", data, [*fields, "format_version"])
    _checks.format_version(fields.pop("format_version", 1), 1)
    for name, check in _AXES.items():
        values = fields[name].tolist() if hasattr(fields[name], "tolist") else fields[name]
        values = values if isinstance(values, list | tuple) else [values]
        if not values:
            raise ValueError(f"{name} must list at least one value")
        fields[name] = tuple(dict.fromkeys(check(name, value) for value in values))
    if not isinstance(fields["servers"], list | tuple) or len(fields["servers"]) != 2:
        raise ValueError("servers must list two numbers, one for each node")
    fields["servers"] = tuple(_checks.whole("servers", count, 1) for count in fields["servers"])
    fields["mu2"] = _checks.positive("mu2", fields["mu2"])
    fields["capacity"] = _checks.whole("capacity", fields["capacity"], max(fields["servers"]))
    count = math.prod(len(fields[name]) for name in _AXES)
    if count > MAX_INSTANCES:
        raise ValueError(f"the grid has {count:,} instances, over the limit of {MAX_INSTANCES:,}")
    grid = StudyGrid(**fields)
    first = grid.instance(Point(*(fields[name][0] for name in _AXES)))
    require_small(first, instead="a smaller capacity")
    return grid
