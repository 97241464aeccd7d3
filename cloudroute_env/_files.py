"""Instances from names, files and dicts, and back."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from . import _checks
from ._instance import DEADLINES, Instance, Node
from ._named import NAMED
from ._storage import blame, read_settings, write_atomically

InstanceLike: TypeAlias = Instance | str | os.PathLike[str] | Mapping[str, Any]

FORMAT_VERSION = 1
_REQUIRED = ("arrival_rate", "abandonment_rate", "nodes")
_COST_KEYS = ("outsourcing_cost", "fee", "external_service_rate")
_KEYS = (*_REQUIRED, *_COST_KEYS, "deadline", "name", "format_version")


def load_instance(source: InstanceLike) -> Instance:
    """Return the instance that `source` stands for: a name, a TOML or JSON path, or a dict."""
    if isinstance(source, Instance):
        return source
    if isinstance(source, Mapping):
        return _from_dict(source)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"instance must be a name, a path, a dict or an Instance, not {source!r}")
    if isinstance(source, str) and source.lower() in NAMED:
        return replace(NAMED[source.lower()](), name=source.lower())
    path = Path(source).expanduser()
    if not path.exists():
        if path.suffix or len(path.parts) > 1:
            raise FileNotFoundError(f"there is no instance file {path}")
        raise ValueError(f"unknown instance {str(source)!r}; {_checks.hint(source, NAMED)}")
    with blame(path):
        return _from_dict(read_settings(path), path.stem)


def _from_dict(data: Any, name: str | None = None) -> Instance:
    if isinstance(data, Mapping):  # First, since a later format may have keys unknown here.
        _checks.format_version(data.get("format_version", 1), FORMAT_VERSION)
    fields = _checks.table("an instance", data, _KEYS, _REQUIRED)
    deadline = _checks.choice("deadline", fields.get("deadline", "dbs"), DEADLINES)
    if not isinstance(fields["nodes"], list | tuple):
        raise ValueError("nodes must be a list; in TOML, start each node with [[nodes]]")
    return Instance(
        fields["arrival_rate"],
        fields["abandonment_rate"],
        _outsourcing_cost(fields, deadline),
        deadline,
        [_node(number, entry) for number, entry in enumerate(fields["nodes"], 1)],
        fields.get("name", name),
    )


def _node(number: int, entry: Any) -> Node:
    if isinstance(entry, Node):
        return entry
    required = ("servers", "service_rate")
    with blame(f"nodes, node {number}"):
        return Node(**_checks.table("a node", entry, (*required, "capacity"), required))


def _outsourcing_cost(fields: dict[str, Any], deadline: str) -> float:
    """C as given, or the fee plus the chance that an outsourced job is refunded."""
    given = [key for key in _COST_KEYS if key in fields]
    if "outsourcing_cost" in given:
        if len(given) > 1:
            raise ValueError(f"give outsourcing_cost or {given[1]}, not both")
        return fields["outsourcing_cost"]
    if "fee" not in given:
        raise ValueError("outsourcing_cost is missing; give it, or fee and external_service_rate")
    cost = _checks.number("fee", fields["fee"], 0, 1)
    if "external_service_rate" in given:
        rate = _checks.positive("external_service_rate", fields["external_service_rate"])
        if deadline == "des":
            theta = _checks.positive("abandonment_rate", fields["abandonment_rate"])
            cost += theta / (theta + rate)
    elif deadline == "des":
        raise ValueError("external_service_rate is missing; a fee needs it under DES")
    if cost > 1:
        raise ValueError(f"fee and external_service_rate give an outsourcing_cost of {cost:g} > 1")
    return cost


def as_dict(instance: Instance) -> dict[str, Any]:
    """The content of the instance's file."""
    fields = asdict(instance, dict_factory=lambda pairs: {k: v for k, v in pairs if v is not None})
    del fields["capacities"]
    nodes = list(fields.pop("nodes"))
    return {"format_version": FORMAT_VERSION, **fields, "nodes": nodes}


def as_toml(instance: Instance) -> str:
    """The instance's file, with a [[nodes]] table per node."""
    fields = as_dict(instance)
    nodes = ["\n[[nodes]]\n" + tomli_w.dumps(node) for node in fields.pop("nodes")]
    return tomli_w.dumps(fields) + "".join(nodes)


def save_instance(
    instance: InstanceLike, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write an instance file: JSON if `path` ends in .json, TOML otherwise."""
    instance, path = load_instance(instance), Path(path)
    is_json = path.suffix.lower() == ".json"
    text = json.dumps(as_dict(instance), indent=2) + "\n" if is_json else as_toml(instance)
    write_atomically(path, text, overwrite=overwrite)
