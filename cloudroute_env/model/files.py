"""Instances from names, files and dicts, and back."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from cloudroute_env.support import PathLike, RateReader, checks, read_settings, write_atomically

from .draws import draw_instance, family_names, parse_draw
from .instance import DEADLINES, Instance, grouped, listed_nodes
from .named import NAMED
from .parts import JobClass, Node, Regime

InstanceLike: TypeAlias = Instance | PathLike | Mapping[str, Any]

# 2 adds classes and regimes, 3 replicas, 4 open hours and 5 the options for reading a log. A file
# has the lowest version it can.
FORMAT_VERSION = 5
# Each rate, and the mean time that may stand in its place.
ARRIVAL_KEYS = ("arrival_rate", "interarrival_time")
PATIENCE_KEYS = ("abandonment_rate", "patience")
SERVICE_KEYS = ("service_rate", "service_time")
_EXTERNAL = ("external_service_rate", "external_service_time")
LISTS = {"nodes": "node", "classes": "class", "regimes": "regime"}  # And one entry of each.
_NODE_KEYS = ("servers", *SERVICE_KEYS, "capacity", "name", "replicas")
_FOR_REPLICAS = ("count", "copies", "instances", "number", "quantity")  # What people try first.
_COST_KEYS = ("outsourcing_cost", "fee", *_EXTERNAL)
_KEYS = (
    *ARRIVAL_KEYS,
    *PATIENCE_KEYS,
    "nodes",
    "classes",
    "regimes",
    *_COST_KEYS,
    "deadline",
    "name",
    "open_hours",
    "reading",
    "format_version",
    "capacities",
)


def load_instance(source: InstanceLike) -> Instance:
    """Return the instance that a name, a file or a dict stands for.

    Args:
        source: One of `instance_names()`, the name of a draw such as "overloaded-3", the path of a
            TOML or JSON file, a dict with the keys of such a file, or an `Instance`, which is
            returned as it is. A rate may be given as a mean time, and both may have units, as in
            `service_time = "5 min"`. The instance then has its rates per second. docs/reference.md
            lists the keys.

    Raises:
        ValueError: If a field is missing, unknown or out of range. The message names the field.

    Examples:
        >>> from cloudroute_env import load_instance
        >>> load_instance("base1-dbs").arrival_rate
        60.0
    """
    if isinstance(source, Instance):
        return source
    if isinstance(source, Mapping):
        return _from_dict(source)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"instance must be a name, a path, a dict or an Instance, not {source!r}")
    if isinstance(source, str) and source.lower() in NAMED:
        return replace(NAMED[source.lower()](), name=source.lower())
    path = Path(source).expanduser()
    if isinstance(source, str) and (draw := parse_draw(source)) and not path.is_file():
        return draw_instance(*draw)
    if not path.exists():
        if path.suffix or len(path.parts) > 1:
            raise FileNotFoundError(f"there is no instance file {path}")
        number = "".join(filter(str.isdecimal, path.name)) or 0
        known = [*NAMED, *(f"{family}-{number}" for family in family_names())]
        raise ValueError(f"unknown instance {str(source)!r}; {checks.hint(source, known)}")
    with checks.prefix_errors(path):
        return _from_dict(read_settings(path), path.stem)


def _from_dict(data: Any, name: str | None = None) -> Instance:
    if isinstance(data, Mapping):  # First, since a later format may have keys unknown here.
        checks.format_version(data.get("format_version", 1), FORMAT_VERSION)
        data = {key: value for key, value in data.items() if key != "_units"}  # From `asdict`.
    fields = checks.table("an instance", data, _KEYS)
    rates = RateReader()
    arrival_rate, theta = rates.read(fields, *ARRIVAL_KEYS), rates.read(fields, *PATIENCE_KEYS)
    if "nodes" not in fields:
        raise ValueError("nodes is missing")
    deadline = checks.choice("deadline", fields.get("deadline", "dbs"), DEADLINES)
    nodes, classes, regimes = (_tables(fields, *pair) for pair in LISTS.items())
    instance = Instance(
        arrival_rate,
        theta,
        _outsourcing_cost(fields, deadline, theta, rates),
        deadline,
        [_node(number, entry, rates) for number, entry in enumerate(nodes, 1)],
        fields.get("name", name),
        [_job_class(number, entry, len(classes)) for number, entry in enumerate(classes, 1)],
        [_regime(number, entry, len(regimes), rates) for number, entry in enumerate(regimes, 1)],
        open_hours=fields.get("open_hours", False),
        reading=fields.get("reading"),
        _units=tuple(rates.units.items()),
    )
    # `dataclasses.asdict` adds this field, and so Gymnasium does when it writes a spec as JSON.
    if fields.get("capacities") not in (None, instance.capacities, list(instance.capacities)):
        raise ValueError("capacities cannot be set here; give each node its capacity")
    return instance


def _tables(fields: dict[str, Any], key: str, each: str) -> list[Any]:
    entries = fields.get(key, [])
    if not isinstance(entries, list | tuple):
        raise ValueError(f"{key} must be a list; in TOML, start each {each} with [[{key}]]")
    return [asdict(e) if isinstance(e, Node | JobClass | Regime) else e for e in entries]


def _job_class(number: int, entry: Any, count: int) -> JobClass:
    with checks.prefix_errors(f"classes, class {number}"):
        known = list(JobClass.__dataclass_fields__)
        return JobClass(**checks.table("a class", entry, known, ["share"] * (count > 1)))


def _regime(number: int, entry: Any, count: int, rates: RateReader) -> Regime:
    with checks.prefix_errors(f"regimes, regime {number}"):
        known = list(Regime.__dataclass_fields__)
        fields = checks.table("a regime", entry, known, ["duration"] * (count > 1))
        if "duration" in fields:
            fields["duration"] = rates.amount("duration", fields["duration"], "time")
        return Regime(**fields)


def _node(number: int, entry: Any, rates: RateReader) -> Node:
    meant = dict.fromkeys(_FOR_REPLICAS, "replicas")
    with checks.prefix_errors(f"nodes, node {number}"):
        fields = checks.table("a node", entry, _NODE_KEYS, ["servers"], meant)
        rate = rates.read(fields, *SERVICE_KEYS)
        return Node(
            fields["servers"],
            rate,
            fields.get("capacity"),
            None if fields.get("name") == "" else fields.get("name"),
            fields.get("replicas", 1),
        )


def _outsourcing_cost(
    fields: dict[str, Any], deadline: str, theta: float, rates: RateReader
) -> float:
    """C as given, or the fee plus the chance that an outsourced job is refunded."""
    given = [key for key in _COST_KEYS if key in fields]
    if "outsourcing_cost" in given:
        if len(given) > 1:
            raise ValueError(f"give outsourcing_cost or {given[1]}, not both")
        return fields["outsourcing_cost"]
    if "fee" not in given:
        raise ValueError("outsourcing_cost is missing; give it, or fee and external_service_rate")
    cost = checks.number("fee", fields["fee"], 0, 1)
    if len(given) > 1:
        rate = rates.read(fields, *_EXTERNAL)
        if deadline == "des":
            cost += theta / (theta + rate)
    elif deadline == "des":
        raise ValueError("external_service_rate is missing; a fee needs it under DES")
    if cost > 1:
        raise ValueError(f"fee and external_service_rate give an outsourcing_cost of {cost:g} > 1")
    return cost


def as_dict(instance: Instance) -> dict[str, Any]:
    """The content of the instance's file."""
    keys = "arrival_rate", "abandonment_rate", "outsourcing_cost", "deadline", "name"
    fields = {key: value for key in keys if (value := getattr(instance, key)) is not None}
    parts = grouped(instance, listed_nodes(instance))
    lists = {key: list(map(_as_table, each)) for key, each in parts._asdict().items() if each}
    version = 3 if len(parts.nodes) < len(instance.nodes) else min(len(lists), 2)
    if instance.open_hours:
        version, fields["open_hours"] = 4, True
    if instance.reading:
        version, fields["reading"] = 5, dict(instance.reading)
    return {"format_version": version, **fields, **lists}


def _as_table(entry: Node | JobClass | Regime) -> dict[str, Any]:
    pairs = (
        pair for pair in vars(entry).items() if pair[1] is not None and pair != ("replicas", 1)
    )
    table = {key: list(value) if isinstance(value, tuple) else value for key, value in pairs}
    return table | ({"next": dict(table["next"])} if "next" in table else {})


def save_instance(instance: InstanceLike, path: PathLike, *, overwrite: bool = False) -> None:
    """Write an instance file, which `load_instance` reads back.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        path: The file to write. It is JSON if the name ends in .json, and TOML otherwise.
        overwrite: Whether an existing file may be replaced.

    Examples:
        >>> from cloudroute_env import load_instance, save_instance
        >>> save_instance("tiny", "copy.toml")
        >>> load_instance("copy.toml") == load_instance("tiny")
        True
    """
    fields, path = as_dict(load_instance(instance)), Path(path)
    is_json = path.suffix.lower() == ".json"
    text = json.dumps(fields, indent=2) + "\n" if is_json else tomli_w.dumps(fields)
    write_atomically(path, text, overwrite=overwrite)
