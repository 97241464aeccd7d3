"""The marker's side of a student's process: its folder, its limits, and calls to it."""

import json
import os
import pickle
import site
import subprocess
import sys
import sysconfig
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib.resources import files
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import psutil

from cloudroute_env.support import kill_with_children

from . import child
from .confinement import MOST_DISK, MOST_MEMORY

_MOST_THREADS, _MOST_ENTRIES = 64, 3000
_LONGEST_ANSWER, _LONGEST_ERROR = 2**20, 300
_PAUSE = 0.05  # Between two looks at the process.
_SLOWEST = 60  # By the clock, a task has so many times its limit, whatever it does.
_FULL = f"It wrote over {MOST_DISK >> 20} MB or {_MOST_ENTRIES} files."
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


class TaskError(Exception):
    """The student's code has failed. The message is for them."""


def _libraries() -> list[Path]:
    places = [sysconfig.get_path("stdlib"), sysconfig.get_config_var("DESTSHARED")]
    places += [*site.getsitepackages(), site.getusersitepackages()]
    places += [Path(str(files("numpy"))).parent, Path(sys.base_prefix, "lib")]
    return [Path(place) for place in [*places, Path(sys.base_prefix, "DLLs")] if place]


def _is_full(scratch: Path) -> bool:
    sizes: list[int] = []
    waiting = [str(scratch)]
    while waiting and len(sizes) <= _MOST_ENTRIES:
        try:
            for entry in os.scandir(waiting.pop()):
                sizes.append(entry.stat(follow_symlinks=False).st_size)
                waiting += [entry.path] if entry.is_dir(follow_symlinks=False) else []
        except OSError as error:  # A path may be too long to follow.
            if not isinstance(error, FileNotFoundError):
                return True
    return len(sizes) > _MOST_ENTRIES or sum(sizes) > MOST_DISK


@contextmanager
def _scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="cloudroute-", ignore_cleanup_errors=True) as name:
        top = Path(name).resolve()
        try:
            yield top
        finally:  # All folders are moved to the top, as removing them recurses once a level.
            folders = [top]
            for folder in folders:
                with suppress(OSError):
                    for inner in [x for x in folder.iterdir() if x.is_dir() and not x.is_symlink()]:
                        folders.append(inner.rename(top / os.urandom(8).hex()))


class StudentProcess:
    def __init__(self, scratch: Path) -> None:
        environment = dict.fromkeys(("HOME", "TMPDIR", "TEMP", "USERPROFILE"), str(scratch))
        environment |= {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        environment |= {"SYSTEMROOT": os.environ.get("SYSTEMROOT", ""), "USER": "student"}
        start = f"from {child.__name__} import serve; serve()"
        self._process: Any = subprocess.Popen(
            [sys.executable, "-B", "-P", "-X", "utf8", "-c", start],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=scratch,
            env=environment | _ONE_THREAD | {"PYTHONHASHSEED": "0", "MPLBACKEND": "Agg"},
            start_new_session=True,
        )
        self._scratch, self._fault = scratch, "It crashed."
        self._is_awaited, self._served = False, 0.0
        self._is_over = threading.Event()

    def watch(self, seconds: float) -> None:
        """Stop it at a limit. Its time is what it computes, sleeps, or has us compute for it.

        Time in which it waits for a processor or for the marker does not count.
        """
        with suppress(psutil.Error):
            process, asleep, started = psutil.Process(self._process.pid), 0.0, time.monotonic()
            first = worked = sum(process.cpu_times()[:2])
            while not self._is_over.wait(_PAUSE) and self._process.poll() is None:
                before, worked = worked, sum(process.cpu_times()[:2])
                is_busy = process.status() in (psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP)
                if self._is_awaited and worked == before and not is_busy:
                    asleep += _PAUSE
                clock = (time.monotonic() - started) / _SLOWEST
                if max(worked - first + asleep + self._served, clock) > seconds:
                    self._fault = f"It did not finish within {seconds:g} seconds."
                elif process.memory_info().rss > 2 * MOST_MEMORY:  # That counts its libraries.
                    self._fault = f"It used over {MOST_MEMORY >> 20} MB of memory."
                elif process.num_threads() > _MOST_THREADS:
                    self._fault = f"It started over {_MOST_THREADS} threads."
                elif _is_full(self._scratch):
                    self._fault = _FULL
                else:
                    continue
                break
        self.stop()

    def stop(self) -> None:
        if not self._is_over.is_set():
            self._is_over.set()
            kill_with_children(self._process.pid)

    def close(self) -> None:
        self.stop()
        with suppress(OSError), self._process:  # That closes the pipes, and waits.
            pass

    def _exchange(self, message: Any) -> tuple[str, Any]:
        self._is_awaited = True
        with suppress(OSError, ValueError, TypeError, RecursionError):
            self._process.stdin.write(pickle.dumps(message, 4))
            self._process.stdin.flush()
            line = self._process.stdout.readline(_LONGEST_ANSWER)
            self._is_awaited = False
            if len(line) == _LONGEST_ANSWER:
                self._fault = "Its answer is far too large."
            kind, content = json.loads(line)
            return kind, content
        self.stop()
        raise TaskError(self._fault)

    def call(
        self,
        function: Callable[..., Any],
        *arguments: Any,
        serve: Callable[[Any], Any] = lambda request: None,
    ) -> Any:
        """What `function` returns there, as JSON holds it. `serve` answers its requests."""
        kind, content = self._exchange((function, arguments))
        started = time.thread_time() - self._served
        while kind == "request":
            kind, content = self._exchange(serve(content))
            self._served = time.thread_time() - started
        if _is_full(self._scratch):  # It may have been quicker than the watch.
            raise TaskError(_FULL)
        if kind == "error":
            raise TaskError(f"It raised {str(content)[:_LONGEST_ERROR].rstrip('.')}.")
        return content


class Sandbox(NamedTuple):
    """`private` files and folders are kept from the code even if they lie among the libraries."""

    private: Sequence[Path] = ()
    is_trusting: bool = False

    def check(self) -> None:
        """Refuse a system on which confined code would lose marks through no fault of its own."""
        trial = PurePosixPath("trial.py")
        source = b"import decimal, scipy.optimize\ndef trial(): pass"
        try:
            with self.running({trial: source}, trial, 60):
                pass
        except TaskError as error:
            raise _refusal(f"it could not import SciPy. {error}") from None

    @contextmanager
    def running(
        self,
        work: Mapping[PurePosixPath, bytes],
        file: PurePosixPath,
        seconds: float,
        needs: Sequence[Callable[..., Any]] = (),
    ) -> Iterator[StudentProcess]:
        """A process that has imported `file` from a copy of the `work`.

        It can be sent the functions of `child`, and those beside the ones that it `needs`.
        """
        libraries = _libraries()
        ours = [Path(str(files("cloudroute_teaching")))]
        ours += [path for place in libraries for path in place.glob("cloudroute*")]
        private = None if self.is_trusting else [x.resolve() for x in (*self.private, *ours)]
        with _scratch_folder() as scratch:
            for name, content in work.items():
                with suppress(FileExistsError, NotADirectoryError):  # Two names may be one here.
                    (scratch / name).parent.mkdir(parents=True, exist_ok=True)
                    with (scratch / name).open("xb") as copy:
                        copy.write(content)
            process = StudentProcess(scratch)
            watcher = threading.Thread(target=process.watch, args=[seconds], daemon=True)
            try:
                try:
                    process.call(child.prepare, scratch, libraries, private, *needs)
                except TaskError as error:
                    raise _refusal(str(error).removeprefix("It raised OSError: ")) from None
                watcher.start()
                process.call(child.load, scratch / file, scratch)
                yield process
            finally:
                process.close()


def _refusal(reason: str) -> ValueError:
    return ValueError(
        f"the students' code cannot be confined here: {reason.rstrip('.')}. Mark on a system that "
        "can, or pass --trust to run their code with your rights"
    )
