"""Calls to a user's code in processes of their own, so that whatever it does, it fails alone."""

import faulthandler
import json
import os
import pickle
import queue
import re
import signal
import site
import subprocess
import sys
import sysconfig
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from numba.core import event

from ._threads import collect_garbage_rarely
from ._times import write_time

_LOADING_SECONDS = 30  # On top of the time limit, as a library may take long to import.
_TIDYING_SECONDS = 10
_LONGEST_MESSAGE = 1000
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS", "NUMBA")}
_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_OURS = re.compile(r"[/\\]cloudroute_(env|baselines|training)[/\\]|^<(frozen|string>)")


class IsolatedCall(NamedTuple):
    """Only calls with the same `owner` share a process, and each process first calls `load`.

    `function` returns what JSON can hold, but no text, and may take so many `seconds`.
    """

    owner: str
    load: Callable[[], None]
    function: Callable[[], Any]
    seconds: float | None


def is_users(file: str) -> bool:
    """Whether the code in this file is neither Python's, nor an installed library's, nor ours."""
    return not (file.startswith(tuple(each + os.sep for each in _LIBRARIES)) or _OURS.search(file))


def _place(frames: Iterable[tuple[str, Any]]) -> str:
    """The first of these files and lines that is the user's."""
    return next((f" in {Path(file).name}, line {n}" for file, n in frames if is_users(file)), "")


def explain(error: BaseException) -> str:
    """The error with the user's own line, short, and in letters that any file can hold."""
    frames = traceback.extract_tb(error.__traceback__)[::-1]
    where, message = _place((each.filename, each.lineno) for each in frames), str(error)
    if len(message) > _LONGEST_MESSAGE:
        message = message[:_LONGEST_MESSAGE] + "..."
    text = f"{type(error).__name__}{where}: {message}".removesuffix(": ")
    return text.encode(errors="backslashreplace").decode()


class _Deadline(event.Listener):
    """It ends the process, and logs where it was. The clock stands while Numba compiles."""

    def __init__(self, seconds: float, log: IO[str]) -> None:
        self._left, self._log, self._depth = seconds, log, 1
        self.on_end(None)

    def on_start(self, _: object) -> None:
        if not self._depth:
            faulthandler.cancel_dump_traceback_later()
            self._left -= time.monotonic() - self._since
        self._depth += 1

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._since = time.monotonic()
            faulthandler.dump_traceback_later(max(self._left, 1e-3), file=self._log, exit=True)


def _reply(function: Callable[[], Any], seconds: float | None, log: IO[str]) -> str:
    try:
        if seconds is None:
            return json.dumps(function())
        with event.install_listener("numba:compiler_lock", _Deadline(seconds, log)):
            return json.dumps(function())
    except BaseException as error:  # That includes a call to sys.exit.
        return json.dumps(explain(error))
    finally:
        faulthandler.cancel_dump_traceback_later()


def kill_with_children(process: int) -> None:
    with suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(process, signal.SIGKILL)
        else:
            os.kill(process, signal.SIGTERM)


def serve() -> None:
    """The child. What the user's code prints goes to standard error, and it can read nothing."""
    orders, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w", 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout, waiting = sys.stderr, queue.SimpleQueue[bytes]()

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                waiting.put(pickle.load(orders))
        kill_with_children(os.getpid())  # The parent is gone.

    threading.Thread(target=listen, daemon=True).start()
    collect_garbage_rarely()
    with open(sys.argv.pop(), "w") as log:
        faulthandler.enable(log)
        while order := waiting.get():
            function, seconds = pickle.loads(order)
            print(_reply(function, seconds, log), file=replies)


class _Process:
    def __init__(self, owner: str) -> None:
        self.owner, self.is_loaded, self._folder = owner, False, tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name, "log")
        self._log.touch()
        paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        self._child: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", self._log],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_ONE_THREAD | os.environ | paths,
            start_new_session=True,
        )
        self._watch = threading.Thread(target=self._end_children, daemon=True)
        self._watch.start()

    def _end_children(self) -> None:
        """They would keep the pipe open, and the wait for a reply would never end."""
        self._child.wait()
        if hasattr(os, "killpg"):
            kill_with_children(self._child.pid)

    @property
    def is_alive(self) -> bool:
        return self._watch.is_alive()

    def kill(self) -> None:
        self._child.kill()

    def _send(self, order: bytes) -> None:
        with suppress(OSError):
            pickle.dump(order, self._child.stdin)
            self._child.stdin.flush()

    def _ask(self, function: Callable[[], Any], seconds: float | None) -> Any:
        import cloudpickle

        self._send(cloudpickle.dumps((function, seconds)))
        if (line := self._child.stdout.readline()).endswith(b"\n"):
            return json.loads(line)
        self._watch.join(_TIDYING_SECONDS)
        self.kill()
        self._watch.join()
        log, status = self._log.read_text(errors="replace"), self._child.returncode
        where = _place(re.findall(r'File "(.*)", line (\d+)', log))
        if seconds and log.startswith("Timeout"):
            return f"it met the time limit of {write_time(seconds)}{where}"
        if status >= 0:
            return f"its process exited with the status {status}"
        cause = ", perhaps for want of memory" if -status == signal.SIGKILL else ""
        return f"its process was ended by the signal {signal.strsignal(-status)!r}{where}{cause}"

    def call(self, call: IsolatedCall) -> Any:
        if not self.is_loaded:
            if error := self._ask(call.load, call.seconds and call.seconds + _LOADING_SECONDS):
                return error
            self.is_loaded = True
        return self._ask(call.function, call.seconds)

    def close(self) -> None:
        """The user's code gets a moment to close its files."""
        self._send(b"")
        self._watch.join(_TIDYING_SECONDS)
        self.kill()
        self._watch.join()
        for pipe in (self._child.stdin, self._child.stdout):
            with suppress(OSError):
                pipe.close()
        self._folder.cleanup()


def call_alone(call: IsolatedCall) -> Any:
    """In a new process. The result is a text, with the reason, if the call fails."""
    with closing(_Process(call.owner)) as process:
        return process.call(call)


class Isolation:
    """Up to so many processes at a time, each of which lasts while its owner's calls do."""

    def __init__(self, workers: int) -> None:
        self._threads, self._is_open = ThreadPoolExecutor(workers), True
        self._processes: dict[int, _Process] = {}  # By the thread that waits for each.

    def __enter__(self) -> "Isolation":
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        self._is_open = False
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in list(self._processes.values()) if kind else ():
            process.kill()
        self._threads.shutdown()
        for process in self._processes.values():
            process.close()

    def _call(self, call: IsolatedCall) -> Any:
        process = self._processes.get(thread := threading.get_ident())
        if process is None or process.owner != call.owner or not process.is_alive:
            if process:
                process.close()
            process = self._processes[thread] = _Process(call.owner)
        return process.call(call) if self._is_open else process.kill()

    def run(self, calls: Sequence[IsolatedCall]) -> Iterator[tuple[int, Any]]:
        """Yield the number of each call and its result, as in `call_alone`, as they finish."""
        futures = {self._threads.submit(self._call, call): n for n, call in enumerate(calls)}
        return ((futures[future], future.result()) for future in as_completed(futures))
