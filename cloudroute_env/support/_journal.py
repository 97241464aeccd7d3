"""The folder of a long job: its settings, a journal of its results, and its results.csv."""

import itertools
import json
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from . import checks
from ._reading import read_rows, read_settings
from ._writing import csv_text, naming, write_atomically

FORMAT_VERSION = 1

Parsed = TypeVar("Parsed")
_DIGITS_KEPT = 1e-9  # A spreadsheet may round off the rest when it saves the file again.


def stored_settings(folder: Path, kind: str) -> dict[str, Any]:
    with checks.prefix_errors(manifest := folder / f"{kind}.json"):
        stored = read_settings(manifest)
        if not isinstance(stored, dict):
            raise ValueError(f"this is not the record of a {kind}")
        checks.format_version(stored.get("format_version"), FORMAT_VERSION)
    return stored


class Journal:
    """Opens `folder` for the job `kind`, or refuses if it holds the results of other `settings`.

    `<kind>.json` has the settings and `<kind>-journal.jsonl` a line per result.
    """

    def __init__(
        self, folder: Path, kind: str, settings: dict[str, Any], outputs: list[str]
    ) -> None:
        manifest, self._path = folder / f"{kind}.json", folder / f"{kind}-journal.jsonl"
        settings = json.loads(json.dumps(settings))
        if manifest.exists():
            stored = stored_settings(folder, kind)
            for key, value in settings.items():
                if stored.get(key) != value:
                    raise ValueError(
                        f"{folder} holds a {kind} with another choice of {key}; "
                        f"resume it with the one in {manifest.name}, or name a new folder"
                    )
            return
        for path in (self._path, *(folder / name for name in outputs)):
            if path.exists():
                raise FileExistsError(f"{path} exists and belongs to no {kind}; name a new folder")
        record = {"format_version": FORMAT_VERSION, **settings}
        write_atomically(manifest, json.dumps(record, indent=1) + "\n")

    def entries(self, checked: Callable[[Any], Parsed]) -> list[Parsed]:
        """The results so far, as `checked` returns them. What it refuses is done again.

        That is no news for a line that a kill cut short. Any other gets a warning.
        """
        entries, wrong = [], []
        lines = self._path.read_bytes().splitlines() if self._path.exists() else []
        for number, line in enumerate(lines, 1):
            try:
                entries.append(checked(json.loads(line)))
            except (json.JSONDecodeError, UnicodeDecodeError):
                if line.rstrip(b", \t").endswith(b"}"):
                    wrong.append(number)
            except (ValueError, TypeError, LookupError, RecursionError):
                wrong.append(number)
        if wrong:
            more = f" and {len(wrong) - 1:,} more" if len(wrong) > 1 else ""
            warnings.warn(
                f"{self._path}: line {wrong[0]}{more} is not a result, and is left out",
                stacklevel=3,
            )
        return entries

    def add(self, entries: Iterable[Any]) -> None:
        with naming(self._path), self._path.open("a", encoding="utf-8") as journal:
            journal.write("".join(f"\n{json.dumps(entry)}" for entry in entries))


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
