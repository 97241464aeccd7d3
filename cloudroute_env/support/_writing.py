"""Writing files without losing any."""

import csv
import errno
import io
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_LOCK_FILE = ".cloudroute.lock"
_NOT_HTML = (".pdf", ".tex", ".csv", ".json", ".png", ".jpg", ".svg", ".docx", ".xlsx", ".pptx")
_LONGEST_NAME = 255  # Bytes, on all common file systems.


def _refuse_existing(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; name a file")
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} already exists; name another file, or ask to overwrite it")


def _draft_in(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex[:12]}.part"


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Make an error of the system, such as a full disk, name the file that was being written."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None


def is_full_disk(error: BaseException) -> bool:
    """Whether there was no space left, or a quota or a limit on the size of files was reached."""
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_folder(folder: Path, target: Path | None = None) -> None:
    """Raise unless files, such as `target`, can be written in `folder` once it has been made."""
    target = target or folder
    if any(len(os.fsencode(part)) > _LONGEST_NAME for part in target.parts):
        raise OSError(errno.ENAMETOOLONG, os.strerror(errno.ENAMETOOLONG), str(target))
    nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    if not nearest.is_dir():
        raise NotADirectoryError(f"cannot write {target}, as {nearest} is not a folder")
    draft = _draft_in(nearest)
    with naming(target):
        try:
            draft.write_bytes(b"trial")
        finally:
            draft.unlink(missing_ok=True)


def check_output(path: Path, overwrite: bool) -> None:
    """Raise now, before any work, if the file `path` cannot be written or is not to be replaced."""
    check_folder(path.parent, path)
    _refuse_existing(path, overwrite)


def check_page(path: Path, overwrite: bool) -> None:
    """The same for an HTML page, which must not pass for a file of another kind."""
    if path.suffix.lower() in _NOT_HTML:
        raise ValueError(f"{path} would hold an HTML page; end its name in .html")
    check_output(path, overwrite)


def require_apart(file: Path, folders: Iterable[Path]) -> None:
    """Raise if the place of `file` is needed for one of the `folders`."""
    for folder in folders:
        if folder.resolve().is_relative_to(file.resolve()):
            raise ValueError(f"{file} cannot be both a file and the folder of {folder}")


def write_atomically(path: Path, content: str | bytes, *, overwrite: bool = False) -> None:
    """Write `path` so that a reader, or a crash, finds all of the content or none of it."""
    _refuse_existing(path, overwrite)
    draft = _draft_in(path.parent)
    with naming(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            if overwrite or not _linked(draft, path):
                _refuse_existing(path, overwrite)
                draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _linked(draft: Path, path: Path) -> bool:
    """Unlike a renaming, a link fails if another run has just taken the name.

    It also fails on a file system that has no links.
    """
    try:
        path.hardlink_to(draft)
    except (OSError, NotImplementedError):
        return False
    return True


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make `folder`, and keep other runs out of it. The system frees the lock of a killed run."""
    import filelock

    check_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / _LOCK_FILE)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise FileExistsError(
            f"another run is writing to {folder}; wait for it to end, or name another folder"
        ) from None
    try:
        yield
    finally:
        lock.release()


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Rows as CSV, floats in full. Text that a spreadsheet would run as a formula gets a quote."""
    risky = ("=", "+", "-", "@", "\t", "\r")
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and cell.startswith(risky) else cell for cell in row]
        for row in rows
    )
    return text.getvalue()
