"""The student's process. It is sent pickled calls, and answers each with a line of JSON.

Nothing here is trusted once the student's code has run, so it holds nothing that is to be kept from
them, and it works out no mark.
"""

import importlib
import json
import os
import pickle
import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from .confinement import confine

_pipes: list[IO[bytes]] = []


def _as_lists(value: Any) -> Any:
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    return (array if array.dtype.kind in "biu" else array.astype(float)).tolist()


def send(kind: str, content: Any) -> None:
    _pipes[1].write(json.dumps([kind, content], default=_as_lists).encode() + b"\n")
    _pipes[1].flush()


def receive() -> Any:
    return pickle.load(_pipes[0])


class _OurPackages:
    """An import hook that names the rule, where confinement would give only a missing file."""

    @staticmethod
    def find_spec(name: str, *_: Any) -> None:
        if name.startswith("cloudroute"):
            raise ImportError(f"a task may not import {name}, which would do the work for you")


def prepare(
    scratch: Path,
    libraries: Sequence[Path],
    private: Sequence[Path] | None,
    *_modules: Callable[..., Any],
) -> None:
    """Unless `private` is None, confine it. To receive the last arguments is to import them."""
    if private is not None:
        confine(scratch, libraries, private)
    sys.path[:] = [each for each in sys.path if Path(each) in libraries]
    sys.meta_path.insert(0, _OurPackages)


def load(file: Path, top: Path) -> None:
    """Import the file as if Python had been started beside it. The folders above it come last."""
    os.chdir(file.parent)
    sys.argv[:] = [file.name]
    above = [str(folder) for folder in file.parent.parents if folder.is_relative_to(top)]
    sys.path[:] = [str(file.parent), *sys.path, *above]
    for own in file.parent.glob("*.py"):  # Such as queue.py, if we have imported Python's.
        sys.modules.pop(own.stem, None)
    if not callable(getattr(importlib.import_module(file.stem), file.stem, None)):
        raise NameError(f"{file.name} has no function {file.stem}")


def apply(name: str, *arguments: Any) -> Any:
    return getattr(sys.modules[name], name)(*arguments)


def _described(error: BaseException, top: str) -> str:
    own = [x for x in traceback.extract_tb(error.__traceback__) if x.filename.startswith(top)]
    where = f" in line {own[-1].lineno} of {os.path.basename(own[-1].filename)}" if own else ""
    return f"{type(error).__name__}{where}: {error}".rstrip(": ").replace(top + os.sep, "")


def serve() -> None:
    """What the student's code prints is dropped, and it has no input."""
    _pipes[:] = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for stream in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    top = os.getcwd()
    while True:
        function, arguments = receive()
        try:
            send("answer", function(*arguments))
        except BaseException as error:  # The student's code may call sys.exit.
            send("error", _described(error, top))
