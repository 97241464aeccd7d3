"""Keeping pickles readable when classes move, by the table in `pickle_paths.toml`.

A pickle names each class by its module, and so does a file from Stable-Baselines3's `save`.
"""

import pkgutil
import sys
from functools import partial
from types import ModuleType
from typing import Any

from wrapt import register_post_import_hook

from ._reading import shipped_table

_TABLE = shipped_table(__package__, "pickle_paths.toml")
_OFFERED: dict[tuple[str, str], str] = {}


def _offered(module: str, name: str) -> Any:
    if (module, name) not in _OFFERED:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return pkgutil.resolve_name(_OFFERED[module, name])


def _names(module: str) -> set[str]:
    return {*vars(sys.modules[module]), *(name for holder, name in _OFFERED if holder == module)}


def offer_lazily(module: str, name: str, place: str) -> None:
    """Give `module` a `name` that is imported from `place` when it is asked for.

    An empty module stands in for one that is gone.
    """
    _OFFERED[module, name] = place
    holder = sys.modules.setdefault(module, ModuleType(module))
    vars(holder).update(__getattr__=partial(_offered, module), __dir__=partial(_names, module))


def set_renamed_state(target: Any, state: dict[str, Any]) -> None:
    """A `__setstate__` that knows the former names of attributes."""
    vars(target).update({_TABLE["attributes"].get(key, key): state[key] for key in state})


def _publish(package: str, name: str, module: ModuleType) -> None:
    getattr(module, name).__module__ = package


def register_pickle_paths(package: str) -> None:
    """Have the stored classes of `package` pickled under its name, and found at former paths."""
    for place, former_paths in _TABLE[package].items():
        home, _, name = (place := f"{package}.{place}").partition(":")
        register_post_import_hook(partial(_publish, package, name), home)
        offer_lazily(package, name, place)
        for path in former_paths:
            module, _, former_name = path.partition(":")
            offer_lazily(f"{package}.{module}", former_name or name, place)
