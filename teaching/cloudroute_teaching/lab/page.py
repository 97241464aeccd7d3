"""The lab as one HTML file, which holds its style, its scripts and a system to start from."""

import json
import posixpath
import re
from collections.abc import Iterator
from importlib.metadata import version
from importlib.resources import files
from importlib.resources.abc import Traversable
from string import Template
from typing import Any
from urllib.parse import quote

from cloudroute_baselines.policies.catalogue import DESCRIPTIONS
from cloudroute_env.model.files import ARRIVAL_KEYS, PATIENCE_KEYS, SERVICE_KEYS
from cloudroute_env.model.instance import Instance, require_plain, title
from cloudroute_env.model.labels import node_name, unit_of_rate
from cloudroute_env.model.parts import Node
from cloudroute_env.support import palette

MAX_CAPACITY = 30
_WIDEST_RATIO = 1e5  # Between two rates. The sliders can widen it a hundredfold.
_POLICIES = ("optimal", "bs", "io", "pi", "rb", "residual")
# No index policy is optimal on it, so a painted one can beat them all.
_START = Instance(9, 0.3, 0.4, "dbs", [Node(1, 4, 10), Node(4, 1, 10)])
_RATES = {
    "arrivalRate": ARRIVAL_KEYS,
    "abandonmentRate": PATIENCE_KEYS,
    "serviceRate": SERVICE_KEYS,
}
_IMPORT = re.compile(r'from "(\.[^"]+)";')


def _check(instance: Instance) -> None:
    require_plain(instance, "the lab", "it shows one stream of jobs at constant rates")
    if (count := len(instance.nodes)) != 2:
        raise ValueError(f"the lab needs two nodes, and {title(instance)} has {count:,}")
    for k, (node, capacity) in enumerate(zip(instance.nodes, instance.capacities, strict=True)):
        if capacity > MAX_CAPACITY:
            advice = "fewer servers" if node.servers > MAX_CAPACITY else "a lower capacity"
            raise ValueError(
                f"the lab shows at most {MAX_CAPACITY} jobs at a node, and "
                f"{node_name(instance, k)} holds {capacity:,}; give it {advice}"
            )
    rates = [instance.arrival_rate, instance.abandonment_rate]
    rates += [node.service_rate for node in instance.nodes]
    if max(rates) > _WIDEST_RATIO * min(rates):
        raise ValueError(
            f"the lab needs rates within a factor of {_WIDEST_RATIO:,.0f} of each other, and those "
            f"of {title(instance)} range from {min(rates):g} to {max(rates):g}"
        )


def _settings(instance: Instance) -> dict[str, Any]:
    """What `scripts/types.d.ts` calls `Settings`."""
    nodes = [
        {
            "name": node_name(instance, k, 16),
            "servers": node.servers,
            "serviceRate": node.service_rate,
            "capacity": instance.capacities[k],
        }
        for k, node in enumerate(instance.nodes)
    ]
    return {
        "system": {
            "arrivalRate": instance.arrival_rate,
            "abandonmentRate": instance.abandonment_rate,
            "outsourcingCost": instance.outsourcing_cost,
            "deadline": instance.deadline,
            "nodes": nodes,
        },
        "units": {
            name: {"isTime": unit.is_time, "name": unit.name, "seconds": unit.seconds}
            for name, keys in _RATES.items()
            if (unit := unit_of_rate(instance, keys))
        },
        "maxCapacity": MAX_CAPACITY,
        "policies": {name: DESCRIPTIONS[name]._asdict() for name in _POLICIES},
        "fills": palette.action_fills(len(nodes)),
        "lines": [palette.series(number) for number in range(6)],
    }


def _modules(folder: Traversable, path: str) -> Iterator[tuple[str, str]]:
    """The entries of an import map, which lets the scripts import each other within one file."""
    for item in sorted(folder.iterdir(), key=lambda item: item.name):
        name = f"{path}/{item.name}"
        if item.is_dir():
            yield from _modules(item, name)
        elif name.endswith(".js"):
            code = _IMPORT.sub(
                lambda found: f'from "{posixpath.normpath(posixpath.join(path, found[1]))}";',
                item.read_text(encoding="utf-8"),
            )
            address = quote(f"{code}//# sourceURL={name}", safe=" /,;:=(){}[]*+'@")
            yield name, f"data:text/javascript;charset=utf-8,{address}"


def _script_json(value: Any) -> str:
    """No text in it can close its element."""
    return json.dumps(value, indent=1).replace("<", r"\u003c")


def lab_page(instance: Instance | None = None) -> str:
    """The lab, starting from `instance` or else from a fast and a slow node with too many jobs."""
    instance = instance or _START
    _check(instance)
    folder = files(__package__)
    return Template(folder.joinpath("page.html").read_text(encoding="utf-8")).substitute(
        version=version("cloudroute-env"),
        style=folder.joinpath("page.css").read_text(encoding="utf-8"),
        settings=_script_json(_settings(instance)),
        modules=_script_json({"imports": dict(_modules(folder / "scripts", "lab"))}),
    )
