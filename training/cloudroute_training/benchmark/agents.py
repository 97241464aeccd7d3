"""A user's own agents: loading them, and telling one version of their code from another."""

import hashlib
import importlib
import inspect
import io
import os
import pickle
import sys
from collections.abc import Collection, Iterator, Mapping
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from cloudroute_env.support import describe, explain, is_users
from cloudroute_training.runs.recorded import CODE, as_recorded

from .protocol.track import Learner


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names_in(inner) if isinstance(inner, CodeType) else ()


class _Outline(cloudpickle.Pickler):
    """It writes what decides how an object behaves, and no path, line number or address."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._met: set[int] = set()

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, value.co_consts
        if isinstance(value, ModuleType | set | frozenset):
            return value.__name__ if isinstance(value, ModuleType) else sorted(map(repr, value))
        if not isinstance(value, FunctionType | type):
            return None
        name = f"{value.__module__}:{value.__qualname__}"
        if id(value) in self._met or not (name.startswith("__main__:") or "<" in name):
            return name  # If it is in a module, `module_digests` has its code.
        self._met.add(id(value))
        if isinstance(value, type):
            members = vars(value).items()
            return value.__bases__, {k: v for k, v in members if k[:2] != "__" or callable(v)}
        used = [value.__globals__.get(name) for name in _names_in(value.__code__)]
        return value.__code__, value.__defaults__, value.__kwdefaults__, value.__closure__, used


def object_digest(value: Any) -> str:
    _Outline(outline := io.BytesIO()).dump(value)
    return _digest(outline.getvalue())


@cache
def _module_digest(name: str) -> str | None:
    """Of a module or a whole package of the user's, as this process first found it."""
    try:
        spec = find_spec(name)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    folders = [Path(each) for each in spec.submodule_search_locations or ()]
    files = [file for each in folders if is_users(f"{each}{os.sep}") for file in each.rglob("*.py")]
    if spec.has_location and not folders and is_users(str(spec.origin)):
        files = [Path(str(spec.origin))]
    contents = [file.read_bytes() for file in sorted(files) if file.is_file()]
    return _digest(b"\0".join(contents)) if contents else None


def module_digests(also: Collection[str] = ()) -> dict[str, str]:
    """By name, for the user's modules that this process has imported, and those named `also`."""
    names = sorted({name for name in (*sys.modules, *also) if "." not in name})
    return {name: digest for name in names if (digest := _module_digest(name))}


def taken_settings(learn: Learner, settings: Mapping[str, Any] | list[str]) -> list[str]:
    """Those for which the function has a parameter, after its environment and its seed."""
    if not settings:
        return []
    parameters = list(inspect.signature(learn).parameters.values())
    takes_all = any(each.kind is each.VAR_KEYWORD for each in parameters)
    return [name for name in settings if takes_all or name in (p.name for p in parameters[2:])]


def recorded_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A value that JSON cannot hold stands by a digest."""
    return {
        name: f"<object {object_digest(settings[name])}>" if CODE in str(value) else value
        for name, value in as_recorded(dict(settings)).items()
    }


class OwnAgent(NamedTuple):
    """`function` is "module:function", where the module may be a path from `directory`.

    Otherwise it is the pickle of a callable, which has this `source` and these `keywords`.
    """

    function: str | bytes
    directory: str
    source: str | None = None
    keywords: Mapping[str, Any] = {}

    @classmethod
    def of(cls, name: str, agent: str | Learner) -> "OwnAgent":
        if isinstance(agent, str):
            return cls(agent, os.getcwd())
        try:
            keywords = agent.keywords if isinstance(agent, partial) else {}
            bare = partial(agent.func, *agent.args) if isinstance(agent, partial) else agent
            pickled = cloudpickle.dumps(agent)
            return cls(pickled, os.getcwd(), object_digest(bare), recorded_settings(keywords))
        except (TypeError, ValueError, RuntimeError, pickle.PicklingError) as error:
            raise ValueError(
                f"the agent {name} cannot be sent to a process of its own: {describe(error)}. "
                "Have the function make that object itself, or use run_agent"
            ) from None

    def _module(self) -> ModuleType:
        stem = str(self.function).rpartition(":")[0].removesuffix(".py")
        path = Path(self.directory, os.path.expanduser(stem + ".py"))
        if sys.path[0] != str(path.parent):
            sys.path.insert(0, str(path.parent))
        module = importlib.import_module(path.stem)
        is_a_file = path.parent != Path(self.directory) or path.exists()
        if is_a_file and not path.samefile(getattr(module, "__file__", None) or os.curdir):
            raise ImportError(f"another module is called {path.stem}; rename the file")
        return module

    def load(self) -> Learner:
        if isinstance(self.function, bytes):
            return pickle.loads(self.function)
        if not callable(found := getattr(self._module(), self.function.rpartition(":")[2])):
            raise TypeError("it must be a function")
        return found

    def prepare(self) -> None:
        """In a new process. Python would take an edit within a second for what it has cached."""
        sys.dont_write_bytecode = True
        try:
            self.load()
        except Exception:  # `examine` reports it.
            return
        module_digests()

    def examine(self, settings: list[str], modules: Collection[str]) -> dict[str, Any]:
        """Its code as it is now, and the `settings` that it takes, or why it cannot be loaded."""
        try:
            learn, source = self.load(), self.source
            if source is None and (file := getattr(self._module(), "__file__", None)):
                source = _digest(Path(file).read_bytes())
        except Exception as error:
            return {"refusal": explain(error)}
        takes = taken_settings(learn, settings)
        return {"source": source, "modules": module_digests(modules), "takes": takes}
