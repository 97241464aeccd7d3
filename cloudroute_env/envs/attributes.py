"""What scalar and vector environments share: a fixed problem, and a spec that Minari can store."""

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from cloudroute_env.dynamics.batch import Batch
from cloudroute_env.model.files import as_dict, load_instance
from cloudroute_env.model.instance import Instance
from cloudroute_env.model.parts import JobClass, Node, Regime
from cloudroute_env.workloads.description import describe_workload
from cloudroute_env.workloads.workload import load_workload


def _fixed(name: str) -> Any:
    """An attribute of the batch. The kernels have copied it, so setting it would change nothing."""

    def refuse(env: "BatchOwner", value: object) -> None:
        if hasattr(env, "_batch") and value != getattr(env._batch, name, None):
            raise AttributeError(f"an environment's {name} is fixed; make a new environment")

    return property(lambda env: getattr(env._batch, name), refuse)


class BatchOwner:
    _batch: Batch
    instance: Instance = _fixed("instance")
    workload = _fixed("workload")
    refresh = _fixed("refresh")


def warn_of_unknown_options(options: dict[str, Any] | None, known: Sequence[str]) -> None:
    """Gymnasium's wrappers and checkers pass options of their own, so these cannot be refused."""
    if unknown := [str(name) for name in options or () if name not in known]:
        warnings.warn(
            f"reset ignores the option {', '.join(unknown)}; it takes only {' and '.join(known)}",
            stacklevel=3,
        )


def _plain(value: Any) -> Any:
    """What `json` is to write for a value that it does not know."""
    if isinstance(value, Instance | Node | JobClass | Regime):
        return as_dict(value) if isinstance(value, Instance) else asdict(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping | Enum):
        return value.value if isinstance(value, Enum) else dict(value)
    return os.fspath(value)


def _is_json(value: Any) -> bool:
    if type(value) in (dict, list, tuple):
        return all(map(_is_json, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float | None)


class SerializableSpec(EnvSpec):
    """Keeps the arguments as they were given, and spells them out only when JSON is asked for."""

    def to_json(self) -> str:
        try:
            text = json.dumps(self.kwargs, default=_plain)
        except TypeError:  # A workload that is no plain data.
            instance = load_instance(given) if (given := self.kwargs.get("instance")) else None
            workload = describe_workload(load_workload(self.kwargs.get("workload"), instance))
            text = json.dumps(self.kwargs | {"workload": workload}, default=_plain)
        return EnvSpec.to_json(replace(self, kwargs=json.loads(text)))


class JsonSpec:
    """The attribute `spec` of an environment, which Gymnasium sets after making it."""

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return None
        # `vars(env)` slows down every later step, but a pickle may have the spec only there.
        return env._spec if hasattr(env, "_spec") else vars(env).get("spec")

    def __set__(self, env: Any, spec: EnvSpec | None) -> None:
        if type(spec) is EnvSpec and not _is_json(spec.kwargs):
            spec, given = object.__new__(SerializableSpec), spec
            vars(spec).update(vars(given))
        env._spec = spec
