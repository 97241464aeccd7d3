"""Reading settings files as people save them, and writing files without losing any."""

import codecs
import csv
import io
import itertools
import json
import os
import tomllib
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ._checks import canonical, number

MAX_SETTINGS_BYTES = 16 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """Name the encoding of a text that starts with `head`; Windows-1252 if it is no Unicode."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1:2] == b"\0":
        return "utf-16-le"
    if head[:1] == b"\0":
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


@contextmanager
def blame(where: object) -> Iterator[None]:
    """Put `where`, a file or a part of one, in front of the message of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise ValueError(f"{key} is given twice")
        result[key] = value
    return result


def read_text(path: Path, limit: int = MAX_SETTINGS_BYTES) -> str:
    """A small text file, in whichever encoding and with whichever line ends it was saved."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        if size > limit:
            raise ValueError(f"the file is over the limit of {limit // 2**20:,} MB")
        data = file.read(size or limit)  # A pipe has no size.
    text = data.decode(detect_encoding(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").strip("\ufeff\x1a")


def read_settings(path: Path) -> Any:
    """Parse a TOML or JSON file. Only JSON starts with a brace, whatever the file is called."""
    text = read_text(path)
    if not text.strip():
        raise ValueError("the file is empty")
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        if is_json:
            return json.loads(text, object_pairs_hook=_without_repeats)
        return tomllib.loads(text)
    except (json.JSONDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"not valid {'JSON' if is_json else 'TOML'}: {error}") from None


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


def _under_header(
    lines: list[str], required: Collection[str]
) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    for separator in ",;\t|":
        rows = enumerate(csv.reader(lines, delimiter=separator, skipinitialspace=True), 1)
        for _, row in itertools.islice(rows, 20):
            header = [canonical(cell) for cell in row]
            if set(required) <= set(header):
                return header, rows
    raise ValueError(f"found no header with the columns {', '.join(required)}")


def read_table(
    path: Path, required: Collection[str], numeric: Collection[str]
) -> dict[str, list[Any]]:
    """The known columns of a CSV file that we wrote and a spreadsheet may have saved again."""
    header, rows = _under_header(read_text(path, 2**30).split("\n"), required)
    table: dict[str, list[Any]] = {name: [] for name in header if name in (*required, *numeric)}
    for line, row in rows:
        cells = dict(zip(header, (cell.strip() for cell in row), strict=False))
        for name in table if any(cells.values()) else ():
            cell = cells.get(name, "")
            try:
                value = (
                    number(name, float(cell.replace(",", "."))) if name in numeric else cell.lower()
                )
            except ValueError:
                raise ValueError(f"line {line}: {name} must be a number, not {cell!r}") from None
            table[name].append(value)
    return table
