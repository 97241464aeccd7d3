"""What people are shown for an instance's nodes, classes, regimes and rates."""

import bisect
import itertools
from collections.abc import Sequence
from typing import NamedTuple

from cloudroute_env.support import SECONDS, printable, rounded, write_time

from .context_arrays import label
from .instance import Instance, listed_nodes


def node_name(instance: Instance, k: int, longest: int | None = None) -> str:
    """What people are shown for node k + 1, cut in the middle to at most `longest` characters."""
    entries = listed_nodes(instance)
    entry = entries[bisect.bisect(entries, k, key=lambda entry: entry.start) - 1]
    name = instance.nodes[entry.start].name
    if name and len(entry) > 1:
        name += f" {k - entry.start + 1}"
    return _shortened(name or f"node {k + 1}", longest)


def group_name(instance: Instance, group: Sequence[int], longest: int | None = None) -> str:
    """The same for nodes that are alike: "8 × web", or "nodes 1-8" if they have no name."""
    if len(group) == 1:
        return node_name(instance, group[0], longest)
    if name := instance.nodes[group[0]].name:
        return f"{len(group):,} × {_shortened(name, longest)}"
    if group[-1] - group[0] < len(group):
        return f"nodes {group[0] + 1}-{group[-1] + 1}"
    return f"{len(group):,} like node {group[0] + 1}"


def class_names(instance: Instance, longest: int | None = None) -> list[str]:
    return [_shortened(label("class", *each), longest) for each in enumerate(instance.classes)]


def regime_names(instance: Instance, longest: int | None = None) -> list[str]:
    return [_shortened(label("regime", *each), longest) for each in enumerate(instance.regimes)]


def context_names(instance: Instance, longest: int | None = None) -> list[str]:
    """As in "peak, premium". The regime or the class is left out if there is only one."""
    both = regime_names(instance, longest), class_names(instance, longest)
    parts = [part for part in both if len(part) > 1]
    return list(map(", ".join, itertools.product(*parts))) if parts else []


def _shortened(name: str, longest: int | None) -> str:
    name = printable(name)
    if longest is None or len(name) <= longest:
        return name
    return f"{name[: (longest - 1) // 2]}..{name[-((longest - 2) // 2) :]}"


def has_node_names(instance: Instance) -> bool:
    return any(node.name for node in instance.nodes)


class Unit(NamedTuple):
    """How a file gave a quantity: as a mean time in the unit `name`, or as a rate per that unit."""

    is_time: bool
    name: str

    @property
    def seconds(self) -> float:
        return SECONDS[self.name]


def unit_of_rate(instance: Instance, keys: tuple[str, str]) -> Unit | None:
    """For one of the pairs of keys, such as `SERVICE_KEYS`. None if the file had no units."""
    return next((Unit(key == keys[1], name) for key, name in instance._units if key in keys), None)


def write_rate(instance: Instance, keys: tuple[str, str], rate: float) -> str:
    unit = unit_of_rate(instance, keys)
    return f"{rounded(rate * unit.seconds, 4)}/{unit.name}" if unit else f"{rate:.4g}"


def write_mean(instance: Instance, keys: tuple[str, str], time: float) -> str:
    unit = unit_of_rate(instance, keys)
    if unit and unit.is_time:
        return f"{rounded(time / unit.seconds, 4)} {unit.name}"
    return write_time(time, 4) if instance._units else f"{time:.4g}"
