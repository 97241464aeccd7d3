"""The program that runs one of a student's functions, in a process of its own.

It is started by its path, reads its orders from one file, and adds a line of JSON to another for
each answer. It keeps our packages out of the student's reach, but it is no sandbox.
"""

import builtins
import importlib
import json
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import FrameType
from typing import Any

import numpy as np

_MOST_BYTES = {"RLIMIT_DATA": 4 * 2**30, "RLIMIT_FSIZE": 2**26}


def report(**line: Any) -> None:
    text = json.dumps(line, default=lambda value: np.asarray(value, float).tolist())
    with open(sys.argv[2], "a", encoding="utf-8") as file:
        print(text, file=file)


def _is_by_the_student(frame: FrameType | None, folder: str) -> bool:
    """Whether the student's code is nearer to the call than any of ours."""
    while frame and not str(frame.f_globals.get("__name__")).startswith("cloudroute"):
        if frame.f_code.co_filename.startswith(folder):
            return True
        frame = frame.f_back
    return False


def _guarded(load: Callable[..., Any], folder: str) -> Callable[..., Any]:
    def checked(name: str, *arguments: Any, **options: Any) -> Any:
        if name.startswith("cloudroute") and _is_by_the_student(sys._getframe(1), folder):
            report(forbidden=name)
            os._exit(0)  # An exception could be caught.
        return load(name, *arguments, **options)

    return checked


def _described(error: BaseException, folder: str) -> str:
    own = [
        step
        for step in traceback.extract_tb(error.__traceback__)
        if step.filename.startswith(folder)
    ]
    where = f" in line {own[-1].lineno} of {os.path.basename(own[-1].filename)}" if own else ""
    return f"{type(error).__name__}{where}: {error}".rstrip(": ")


def _track_runs(first: int) -> Iterator[Callable[[Any], Any]]:
    """For each problem of a quick set, a function that runs a learner on it beside the rule."""
    from cloudroute_training.benchmark.protocol.track import RunSpec, execute
    from cloudroute_training.benchmark.tracks import TRACKS

    track, options = TRACKS["unseen"], {"quick": True, "first": first}

    def run(spec: RunSpec, learn: Any) -> list[float]:
        own = execute(track, spec, learn)
        rule = execute(track, spec._replace(agent="jsq"))
        return [own["score"], own["gap_percent"], rule["gap_percent"]]

    for family in track.suites(options).values():
        for instance in family:
            spec = RunSpec("entry", track.problems(instance, options)[0], 0, track.steps)
            yield lambda learn, spec=spec: run(spec, learn)  # type: ignore[misc]


def main() -> None:
    with suppress(ImportError, ValueError, OSError):  # Not every system has these limits.
        import resource

        for name, most in _MOST_BYTES.items():
            resource.setrlimit(getattr(resource, name), (most, most))
    with open(sys.argv[1], encoding="utf-8") as file:
        orders = json.load(file, object_hook=lambda d: np.array(d["array"]) if "array" in d else d)
    calls = [lambda function, given=given: function(*given) for given in orders.get("calls", ())]
    runs = list(_track_runs(orders["first"])) if "first" in orders else []
    sys.path[0] = folder = os.getcwd()
    builtins.__import__ = _guarded(builtins.__import__, folder)
    importlib.import_module = _guarded(importlib.import_module, folder)
    report(ready=True)
    for call in [*calls, *runs]:
        try:
            report(answer=call(getattr(importlib.import_module(orders["name"]), orders["name"])))
        except BaseException as error:  # The student's code may call sys.exit.
            report(error=_described(error, folder))


if __name__ == "__main__":
    main()
