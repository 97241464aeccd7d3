"""Keeping pickles readable after the classes in them have moved.

A pickle names each class by the module that defined it, and so does a file from Stable-Baselines3's
`save`. Each package lists the paths of earlier releases in its `_old_paths.py`.
"""

import pkgutil
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any


class _OldModule(ModuleType):
    def __init__(self, name: str, package: str, targets: Mapping[str, str]) -> None:
        super().__init__(name)
        self._package, self._targets = package, targets

    def __getattr__(self, name: str) -> Any:
        if name not in self._targets:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        target = self._targets[name]
        return pkgutil.resolve_name(
            f"{self._package}.{target if ':' in target else f'{target}:{name}'}"
        )


def keep_old_paths(package: str, modules: Mapping[str, Mapping[str, str]]) -> None:
    """Make the former `modules` of `package` importable, with only the classes that are listed.

    `modules[old module][old name]` is today's module, followed by ":NewName" if it was renamed.
    """
    for old, targets in modules.items():
        name = f"{package}.{old}"
        sys.modules[name] = _OldModule(name, package, targets)
