"""An environment's `EnvSpec` as JSON, whatever its arguments are. Minari stores it that way."""

import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from cloudroute_env.model import Instance, JobClass, Node, Regime, as_dict
from cloudroute_env.workloads import describe_workload, load_workload


def _plain(value: Any) -> Any:
    if isinstance(value, Instance):
        return as_dict(value)
    if isinstance(value, Node | JobClass | Regime):
        return asdict(value)
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.value if isinstance(value, Enum) else value


def _is_json(value: Any) -> bool:
    if type(value) in (dict, list, tuple):
        return all(map(_is_json, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float | None)


class SerializableSpec(EnvSpec):
    """Keeps the arguments as they were given, and spells them out only when JSON is asked for."""

    def to_json(self) -> str:
        arguments = _plain(self.kwargs)
        if not _is_json(arguments.get("workload")):
            arguments["workload"] = describe_workload(load_workload(self.kwargs["workload"]))
        return EnvSpec.to_json(replace(self, kwargs=arguments))


class JsonSpec:
    """The attribute `spec` of an environment, which Gymnasium sets after making it."""

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return None
        # `vars(env)` slows down every later step, but a pickle from 0.1.0 has the spec only there.
        return env._spec if hasattr(env, "_spec") else vars(env).get("spec")

    def __set__(self, env: Any, spec: EnvSpec | None) -> None:
        if type(spec) is EnvSpec and not _is_json(spec.kwargs):
            spec, given = object.__new__(SerializableSpec), spec
            vars(spec).update(vars(given))
        env._spec = spec
