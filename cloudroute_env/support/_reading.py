"""Reading settings files and tables as people save them."""

import codecs
import csv
import itertools
import json
import os
import re
import tomllib
import warnings
from collections.abc import Collection, Iterator, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from . import checks

MAX_SETTINGS_BYTES = 16 * 2**20
_MAX_TABLE_BYTES = 2**30
_MOST_KEY_PARTS = 8
_MOST_DOTS = 10_000  # In all keys together.
_MOST_ENTRIES = 1_000_000  # Keys, lists and tables. The largest instance has about 600,000.

# Quotes that are never closed match up to the end, so that no text is searched twice.
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.?|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.?)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_DOTTED = re.compile(
    rf"(?<![\w-])[\w-]++(?:[ \t]*+\.[ \t]*+[\w-]++){{1,{_MOST_KEY_PARTS}}}(?P<key>[ \t]*+[=\]])?"
)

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
    text = data.decode(encoding := detect_encoding(data), errors="replace")
    if encoding == "cp1252" and (garbled := re.search(r"[^\0-\x7f\xa0]{4,}", text)):
        warnings.warn(
            f"{path} is not Unicode, and as Windows-1252 it has {garbled[0][:20]!r}; if that is "
            "not what it should say, save the file as UTF-8",
            stacklevel=2,
        )
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").strip("\ufeff\x1a")


def _check_toml_shape(text: str) -> None:
    """The parser's time and memory grow with the square of a dotted key's length, and it spends
    about a kilobyte on each table. So a small file could otherwise exhaust the machine.
    """
    bare = _TEXT_OR_COMMENT.sub("x", text)
    if sum(map(bare.count, "=[{")) > _MOST_ENTRIES:
        raise ValueError(f"the file has over {_MOST_ENTRIES:,} keys, lists and tables")
    dots = 0
    for match in _DOTTED.finditer(bare):
        count = match[0].count(".")
        if count >= _MOST_KEY_PARTS:
            raise ValueError(f"a dotted key has over {_MOST_KEY_PARTS} parts")
        dots += count * bool(match["key"])
        if dots > _MOST_DOTS:
            raise ValueError(f"the file's dotted keys have over {_MOST_DOTS:,} parts in all")


def read_settings(path: Path, limit: int = MAX_SETTINGS_BYTES) -> Any:
    """Parse a TOML or JSON file. Only JSON starts with a brace, whatever the file is called."""
    text = read_text(path, limit)
    if not text.strip():
        raise ValueError("the file is empty")
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        if is_json:
            return json.loads(text, object_pairs_hook=_without_repeats)
        _check_toml_shape(text)
        return tomllib.loads(text)
    except (json.JSONDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"not valid {'JSON' if is_json else 'TOML'}: {error}") from None


def _split(lines: list[str], separator: str) -> Iterator[list[str]]:
    try:
        yield from csv.reader(lines, delimiter=separator, skipinitialspace=True)
    except csv.Error as error:
        raise ValueError(f"not valid CSV: {error}") from None


def _under_header(
    path: Path, choices: Sequence[Collection[str]]
) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    lines = read_text(path, _MAX_TABLE_BYTES).split("\n")
    for separator in ",;\t|":
        rows = enumerate(_split(lines, separator), 1)
        for _, row in itertools.islice(rows, 20):
            header = [checks.canonical(cell) for cell in row]
            if any(set(required) <= set(header) for required in choices):
                return header, rows
    raise ValueError(f"found no header with the columns {'; or '.join(map(', '.join, choices))}")


def table_header(path: Path, choices: Sequence[Collection[str]]) -> list[str]:
    """The headings of a CSV file, which must have all the columns of one of the `choices`."""
    return _under_header(path, choices)[0]


def read_rows(path: Path, required: Collection[str]) -> list[dict[str, str]]:
    """The rows of a CSV file that are not blank, as text by heading."""
    header, rows = _under_header(path, [required])
    cells = ([cell.strip() for cell in row] for _, row in rows)
    return [dict(zip(header, row, strict=False)) for row in cells if any(row)]


def read_table(
    path: Path, required: Collection[str], numeric: Collection[str]
) -> dict[str, list[Any]]:
    """The known columns of a CSV file that we wrote and a spreadsheet may have saved again."""
    header, rows = _under_header(path, [required])
    table: dict[str, list[Any]] = {name: [] for name in header if name in (*required, *numeric)}
    for line, row in rows:
        cells = dict(zip(header, (cell.strip() for cell in row), strict=False))
        for name in table if any(cells.values()) else ():
            cell = cells.get(name, "")
            try:
                value = (
                    checks.number(name, float(cell.replace(",", ".")))
                    if name in numeric
                    else cell.lower()
                )
            except ValueError:
                raise ValueError(f"line {line}: {name} must be a number, not {cell!r}") from None
            table[name].append(value)
    return table


def shipped_table(package: str, name: str) -> dict[str, Any]:
    """A TOML file that comes with the `package`."""
    return tomllib.loads(files(package).joinpath(name).read_text(encoding="utf-8"))
