"""Running a student's function where it cannot stop the marking of the others."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

_KEPT_VARIABLES = ("PATH", "PYTHONPATH", "SYSTEMROOT", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_LONGEST_ERROR = 300


class Reply(NamedTuple):
    answer: Any = None
    fault: str | None = None


def as_json(value: Any) -> str:
    return json.dumps(value, default=lambda array: {"array": array.tolist()})


def _wait(process: subprocess.Popen[bytes], seconds: float) -> bool:
    """Whether it ended in time. Whatever it has started ends with it."""
    try:
        process.wait(seconds)
    except subprocess.TimeoutExpired:
        return False
    finally:
        with suppress(ProcessLookupError, PermissionError):
            if hasattr(os, "killpg"):
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()
    return True


def _lines(path: Path) -> list[dict[str, Any]]:
    lines = []
    with suppress(OSError, ValueError, RecursionError), path.open(encoding="utf-8") as file:
        for line in file:  # The last may be cut short.
            lines.append(json.loads(line))
    return [line for line in lines if isinstance(line, dict)]


def run_apart(
    sources: Mapping[str, bytes], orders: dict[str, Any], count: int, seconds: float
) -> list[Reply]:
    """The replies to so many calls. The code runs on a copy, and what it prints is lost."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        work, given, answers = (Path(scratch).resolve() / n for n in ("work", "orders", "answers"))
        work.mkdir()
        for name, source in sources.items():
            (work / name).write_bytes(source)
        given.write_text(as_json(orders), encoding="utf-8")
        kept = {name: os.environ[name] for name in _KEPT_VARIABLES if name in os.environ}
        process = subprocess.Popen(
            [sys.executable, "-B", Path(__file__).with_name("child.py"), given, answers],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=work,
            env=kept | _ONE_THREAD | {"PYTHONHASHSEED": "0", "MPLBACKEND": "Agg"},
            start_new_session=True,
        )
        is_in_time, lines = _wait(process, seconds), _lines(answers)
    if not lines and process.returncode and is_in_time:  # The student's code has not run yet.
        raise ChildProcessError(f"Python could not be started for {orders['name']}.py")
    if forbidden := next((line["forbidden"] for line in lines if "forbidden" in line), None):
        fault = f"It imports {str(forbidden)[:60]}, which would do the work for you."
        return [Reply(fault=fault)] * count
    replies = [
        Reply(line["answer"])
        if "answer" in line
        else Reply(fault=f"It raised {str(line['error'])[:_LONGEST_ERROR]}.")
        for line in lines
        if line.keys() & {"answer", "error"}
    ]
    rest = "It crashed." if is_in_time else f"It did not finish within {seconds:g} seconds."
    return (replies + [Reply(fault=rest)] * count)[:count]
