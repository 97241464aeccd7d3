"""Keeping pickles readable when classes move, by the table in `pickle_paths.toml`.

A pickle names each class by its module, and so does a file from Stable-Baselines3's `save`.
"""

import pkgutil
import sys
from types import ModuleType
from typing import Any

from ._reading import shipped_table

_TABLE = shipped_table(__package__, "pickle_paths.toml")


def _module(name: str) -> ModuleType:
    """The module of that name, or an empty one in its place if it is gone."""
    if name not in sys.modules:
        _module(name.rpartition(".")[0])
        sys.modules[name] = ModuleType(name)
    return sys.modules[name]


def set_renamed_state(target: Any, state: dict[str, Any]) -> None:
    """A `__setstate__` that knows the former names of attributes."""
    vars(target).update({_TABLE["attributes"].get(key, key): state[key] for key in state})


def register_pickle_paths(package: str) -> None:
    """Have the stored classes of `package` pickled under its name, and found at former paths."""
    for place, former_paths in _TABLE[package].items():
        kind, name = pkgutil.resolve_name(f"{package}.{place}"), place.partition(":")[2]
        kind.__module__ = package
        setattr(sys.modules[package], name, kind)
        for path in former_paths:
            module, _, former_name = path.partition(":")
            setattr(_module(f"{package}.{module}"), former_name or name, kind)
