"""Writing files without losing any."""

import csv
import io
import os
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Raise if writing the file `path` would destroy something unasked."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; name a file")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} already exists; name another file, or ask to overwrite it")


def write_atomically(path: Path, content: str | bytes, *, overwrite: bool = False) -> None:
    """Write `path` so that a reader, or a crash, finds all of the content or none of it."""
    refuse_existing(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Rows as CSV, floats in full. Text that a spreadsheet would run as a formula gets a quote."""
    risky = ("=", "+", "-", "@", "\t", "\r")
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and cell.startswith(risky) else cell for cell in row]
        for row in rows
    )
    return text.getvalue()
