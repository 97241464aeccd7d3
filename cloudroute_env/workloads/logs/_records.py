"""A log file as rows of text, each with the line that it stands on.

This finds the encoding, the separator and the header. CSV is split by the standard library,
because it knows the line of every row, also after blank rows and line breaks inside quotes.
"""

import csv
import gzip
import io
import itertools
import json
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from cloudroute_env.support import Progress, detect_encoding, no_progress

TIME_WORD = re.compile(r"(^|_)(time|timestamp|datetime|date|ts|t|epoch|arrivals?|seconds)($|_)")
MAX_LOG_LINES = 200_000_000
_LONGEST_LINE = 2**20
_BATCH_CHARACTERS = 2**16
_HEAD_LINES = 200
_SEPARATORS = "\t;|,"
_ONE_COLUMN = "\x1f"  # A separator that no text has.
_DATA = re.compile(
    r"\[?[-+]?\d[\d.,:/ ]*([-+TeE].*|[A-Za-z ]{0,4}|[A-Za-z]{3}/.*)|\w{3},? \d.*:\d\d.*"
)

Row = tuple[int, Sequence[str | None] | str]  # The line, and its cells or why it has none.


def plain_name(name: str) -> str:
    """A heading as lower-case words joined by underscores: "startTime (ms)" is start_time_ms."""
    return "_".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _open(path: Path, encoding: str | None) -> IO[str]:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic in (b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is a spreadsheet, archive or Parquet file; export it as CSV")
    opener: Any = gzip.open if magic[:2] == b"\x1f\x8b" else open
    with opener(path, "rb") as file:
        encoding = encoding or detect_encoding(file.read(2**20))
    try:
        return opener(path, "rt", encoding=encoding, errors="replace")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None


def _lines(file: IO[str], progress: Progress = no_progress) -> Iterator[str]:
    return itertools.chain.from_iterable(_batches_of_lines(file, progress))


def _batches_of_lines(file: IO[str], progress: Progress) -> Iterator[list[str]]:
    """A small compressed file can hold any amount of text, so the limits apply while reading."""
    count, size = 0, os.fstat(file.fileno()).st_size
    while text := file.read(_BATCH_CHARACTERS):
        lines = io.StringIO(text + file.readline(_LONGEST_LINE + 1)).readlines()
        count += len(lines)
        if len(lines[-1]) > _LONGEST_LINE:
            raise ValueError(f"line {count:,} is over the limit of {_LONGEST_LINE:,} characters")
        if count > MAX_LOG_LINES:
            raise ValueError(f"the log is over the limit of {MAX_LOG_LINES:,} lines")
        if size:
            progress(os.lseek(file.fileno(), 0, os.SEEK_CUR), size)
        yield lines


def _is_blank(line: str) -> bool:
    return not line.strip(' \t\n;,|"\x1a\ufeff') or line.startswith("#")


def _has_data(row: list[str]) -> bool:
    return any(_DATA.fullmatch(cell.strip()) for cell in row)


def _flatten(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


_parse_json = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode


def _json_record(line: str) -> dict[str, Any] | None:
    try:
        record = _parse_json(line.strip("\ufeff\x1e \t\n").removesuffix(","))
    except (ValueError, RecursionError):
        return None
    if not isinstance(record, dict):
        return None
    return dict(_flatten(record)) if line.count("{") > 1 else record


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # A cell is too long for the reader. The row is reported with the others.
        return []


def _layout(head: list[str]) -> tuple[str, list[str], int]:
    """The separator, the column names, and how many lines come before the data."""
    lines = {n: line for n, line in enumerate(head) if not _is_blank(line)}
    if not lines:
        raise ValueError("the file has no rows")
    headless = None
    for separator in _SEPARATORS + _ONE_COLUMN:
        rows = {number: _cells(line, separator) for number, line in lines.items()}
        widths = Counter(len(row) for row in rows.values() if _has_data(row))
        width = widths.most_common(1)[0][0] if widths else 0
        if width < 2 and not (width and separator == _ONE_COLUMN):
            continue
        full = [n for n, row in rows.items() if len(row) == width and _has_data(row)]
        data = full[len(full) // 2]  # A title may have a date in it, so look from well inside.
        above = [n for n, row in rows.items() if n < data and _is_header(row, width)]
        if above:
            # A title may stand above the header, and a row of units or a broken row below it.
            best = max(
                above,
                key=lambda n: (
                    _filled(rows[n]),
                    _names_a_time(rows[n]),
                    n if width == 1 and n < full[0] else -n,
                ),
            )
            return separator, [cell.strip() for cell in rows[best]], best + 1
        headless = headless or (separator, [str(k + 1) for k in range(width)], full[0])
    if headless is None:
        raise ValueError("found no rows with times or numbers at the start of the file")
    return headless


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _names_a_time(row: list[str]) -> bool:
    return any(TIME_WORD.search(plain_name(cell)) for cell in row)


def _is_header(row: list[str], width: int) -> bool:
    return (
        len(row) >= max(width - 1, min(width, 2))
        and 2 * _filled(row) >= width
        and not _has_data(row)
    )


class Records:
    """`names` are the columns, and `rows` goes through the file."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self._path, self._encoding, self.size = path, encoding, path.stat().st_size
        with _open(path, encoding) as file:
            head = list(itertools.islice(_lines(file), _HEAD_LINES))
        filled = [line for line in head if not _is_blank(line)]
        records = [record for record in map(_json_record, filled) if record]
        self.separator: str | None = None
        if records and 2 * len(records) >= len(filled):
            self.names, self._skip = list({key: None for record in records for key in record}), 0
        elif filled and re.match(r'\s*(\[\s*[{\n]|\{\s*["\n])', filled[0]):
            raise ValueError("this is not JSON Lines; export one whole JSON object on each line")
        else:
            self.separator, self.names, self._skip = _layout(head)

    def rows(self, columns: Sequence[int], progress: Progress = no_progress) -> Iterator[Row]:
        """The cells of `columns` in every row that is not blank."""
        with _open(self._path, self._encoding) as file:
            lines = itertools.islice(_lines(file, progress), self._skip, None)
            yield from (self._csv if self.separator else self._json)(lines, columns)

    def _json(self, lines: Iterator[str], columns: Sequence[int]) -> Iterator[Row]:
        keys = [self.names[k] for k in columns]
        for number, line in enumerate(lines, 1):
            record = _json_record(line)
            if record is not None:
                yield number, [v if isinstance(v := record.get(key), str) else None for key in keys]
            elif not _is_blank(line) and line.strip() not in ("[", "]"):
                yield number, "it is not a JSON object"

    def _csv(self, lines: Iterator[str], columns: Sequence[int]) -> Iterator[Row]:
        reader = csv.reader(
            lines, delimiter=str(self.separator), skipinitialspace=True, strict=True
        )
        width, end = len(self.names), self._skip
        while True:
            try:
                for row in reader:
                    start, end = end + 1, self._skip + reader.line_num
                    if len(row) != width or not row[0].strip() or row[0][0] == "#":
                        if _is_blank("".join(row)):
                            continue
                        if any(cell.strip() for cell in row[width:]):
                            yield start, f"it has {len(row)} fields, not {width}"
                            continue
                        row += [""] * width
                    yield start, [row[k] for k in columns]
                return
            except csv.Error as error:
                start, end = end + 1, self._skip + reader.line_num
                if end > start:
                    raise ValueError(f"line {start}: a quote opens and is not closed") from None
                yield start, f"it is not valid CSV ({error})"
