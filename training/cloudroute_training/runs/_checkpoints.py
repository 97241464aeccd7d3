"""Checkpoints: writing them while a run goes on, and finding the one to resume from."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from stable_baselines3.common.callbacks import BaseCallback

from ._exact_gap import CURVE_FILE
from ._models import Run
from ._saving import RECORD_FILE, AgentRecord, read_record, require_savable, without_code

_CHECKPOINT_SECONDS = 2.0


def prepare_folder(folder: Path, run: Run, resume: bool, overwrite: bool) -> AgentRecord | None:
    """Make sure that the run may write to `folder`. Return the checkpoint to go on from."""
    require_savable(run)
    if resume and overwrite:
        raise ValueError("choose resume or overwrite, not both")
    if resume and (folder / RECORD_FILE).exists():
        saved = read_record(folder)
        asked = vars(replace(run, settings={})) | without_code(run.settings)
        for key, value in (vars(replace(saved.run, settings={})) | saved.run.settings).items():
            if key in asked and asked.pop(key) != value:
                was = "" if key == "instance" else f": it was {value}"
                raise ValueError(f"cannot resume {folder} with another {key}{was}")
        if asked:
            raise ValueError(f"cannot resume {folder} with another {next(iter(asked))}")
        return saved
    if not overwrite and ((folder / RECORD_FILE).exists() or (folder / CURVE_FILE).exists()):
        raise FileExistsError(
            f"{folder} already holds a run; resume it, overwrite it or name another"
        )
    folder.mkdir(parents=True, exist_ok=True)
    (folder / CURVE_FILE).unlink(missing_ok=True)
    return None


@contextmanager
def deferred_interrupt(active: bool) -> Iterator[Callable[[], bool]]:
    """Hold a first Ctrl-C until the end, so that it cannot fall in the middle of an update."""
    if not active or threading.current_thread() is not threading.main_thread():
        yield lambda: False
        return
    pressed = threading.Event()

    def note(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, previous)

    previous = signal.signal(signal.SIGINT, note)
    try:
        yield pressed.is_set
    finally:
        signal.signal(signal.SIGINT, previous)
    if pressed.is_set():
        raise KeyboardInterrupt


class CheckpointCallback(BaseCallback):
    """Calls `checkpoint` between rollouts, every few seconds, and ends the run once `stop()`."""

    def __init__(self, checkpoint: Callable[[], None], stop: Callable[[], bool]) -> None:
        super().__init__()
        self._checkpoint, self._stop = checkpoint, stop
        self._due = time.monotonic() + _CHECKPOINT_SECONDS

    def _on_rollout_start(self) -> None:
        if time.monotonic() >= self._due:
            self._checkpoint()
            self._due = time.monotonic() + _CHECKPOINT_SECONDS

    def _on_step(self) -> bool:
        return not self._stop()
