"""The results.csv of a long job, which a crash may have cut and a person may have edited."""

import itertools
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cloudroute_env.support import checks, csv_text, read_rows, write_atomically

_DIGITS_KEPT = 1e-9  # A spreadsheet may round off the rest when it saves the file again.


def stored_rows(path: Path, required: Sequence[str]) -> list[dict[str, str]]:
    """The rows of the file, or none if it is missing or not such a table."""
    try:
        return read_rows(path, required)
    except (FileNotFoundError, ValueError):
        return []


def _same(cell: str | None, value: Any) -> bool:
    if cell is None or isinstance(value, str | None):
        return cell is not None and cell.lstrip("'").lower() == (value or "").strip().lower()
    try:
        return math.isclose(float(cell.replace(",", ".")), value, rel_tol=_DIGITS_KEPT)
    except ValueError:
        return False


def _is_whole(path: Path, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> bool:
    keys = list(map(checks.canonical, header))
    stored = stored_rows(path, keys)
    return 0 < len(stored) == len(rows) and all(
        all(map(_same, map(cells.get, keys), row)) for cells, row in zip(stored, rows, strict=True)
    )


def write_results(
    path: Path,
    header: Sequence[str],
    rows: Sequence[Sequence[Any]],
    passing: Sequence[Sequence[Any]] = (),
) -> None:
    """Bring the file up to date. If it holds anything that the new one would not, keep a copy.

    The `passing` rows are ours and may be dropped, as when a run that failed has now finished.
    """
    content = csv_text([header, *rows]).encode()
    old = path.read_bytes() if path.exists() else b""
    if old == content or _is_whole(path, header, rows):
        return
    *complete, last = old.split(b"\n")
    lines = set((content + csv_text(passing).encode()).split(b"\n"))
    if not (lines.issuperset(complete) and b"\n" + last in b"\n" + content):
        names = (path.with_stem(f"{path.stem}-before-{number}") for number in itertools.count(1))
        copy = next(name for name in names if not name.exists())
        write_atomically(copy, old)
        warnings.warn(f"{path} is written anew; what it held is kept in {copy.name}", stacklevel=3)
    write_atomically(path, content, overwrite=True)
