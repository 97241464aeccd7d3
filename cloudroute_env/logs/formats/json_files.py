"""JSON Lines, and a JSON document with a list of requests. Nested keys are named with dots."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from cloudroute_env.logs.questions import Question

from .lines import TEXT, Layout
from .table import CountedTable, Table, named_tables, numbered, require_few_columns
from .text import BLANK, TextFile

_AROUND = "\ufeff\x1e \t,"
DEEPEST = 8
_MOST_CHARACTERS = 2**28  # A document is held in memory, at some ten times its size.
_START = re.compile(r'\s*(\{\s*"|\[\s*([\[{"]|[\d.]+\s*,))')
_LINES = re.compile(r"\s*(\[\s*\n\s*)?\{.*\}[ \t,\r]*\n[\s\x1e,]*(?=[^\s\]])")
_TIME = re.compile(r"(?i)time|date|arriv|start|\bts?\b|\d:\d\d|\s\d{10}")
_SPACE = re.compile(r"\s*")
_WHOLE = "document"

Records = list[dict[str, Any]]


def _record(line: str) -> dict[str, Any] | None:
    try:
        record = json.loads(line.strip(_AROUND), parse_int=str)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def leaves(
    record: dict[str, Any], above: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each value that is no object, with the keys that lead to it."""
    for key, value in record.items():
        if not isinstance(value, dict):
            yield (*above, key), value
        elif len(above) < DEEPEST:
            yield from leaves(value, (*above, key))


def _value(path: tuple[str, ...]) -> pl.Expr:
    steps = "".join(f"[{json.dumps(key, ensure_ascii=False)}]" for key in path)
    return TEXT.str.strip_chars(_AROUND).str.json_path_match(f"${steps}")


def json_layout(rows: list[str]) -> Layout | None:
    """It is None if the file does not look like JSON."""
    records = list(filter(None, map(_record, rows)))
    if 2 * len(records) < len(rows):
        if re.match(r'\s*(\[\s*(\{|$)|\{\s*("|$))', rows[0]):
            raise ValueError("this JSON is cut short or damaged; export it again")
        return None
    paths = {path: None for record in records for path, _ in leaves(record)}
    require_few_columns(len(paths))
    plain = [path for path in paths if all(re.fullmatch(r'[^"\\\x00-\x1f]+', k) for k in path)]
    return Layout(
        "JSON Lines",
        [(".".join(path), _value(path)) for path in plain],
        ignored=rf"{BLANK}|^\s*[\[\]]\s*$",
        shape=f"^[{_AROUND}]*\\{{.*\\}}[{_AROUND}]*$",
    )


def _values(text: str) -> Iterator[Any]:
    """Most files have one, but some programs print one after another."""
    decoder, end = json.JSONDecoder(parse_int=str, parse_float=str), 0
    while (start := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        value, end = decoder.raw_decode(text, start)
        yield value


def _from_list(entries: list[Any], name: str, headings: Any) -> Records:
    if all(isinstance(entry, list) for entry in entries):
        is_named = isinstance(headings, list) and len(headings) == len(entries[0])
        names = headings if is_named else range(1, max(map(len, entries)) + 1)
        return [dict(zip(map(str, names), entry, strict=False)) for entry in entries]
    return [entry if isinstance(entry, dict) else {name: entry} for entry in entries]


def _is_column(value: Any) -> bool:
    """A list of plain values, or the same under their row numbers, as pandas writes them."""
    if isinstance(value, dict) and all(key.isdigit() for key in value):
        value = [*value.values()]
    is_list = isinstance(value, list) and len(value) > 1
    return is_list and not any(isinstance(cell, dict | list) for cell in value)


def _tables(
    node: Any, path: tuple[str, ...], headings: Any = None
) -> Iterator[tuple[str, Records]]:
    """Each part of the document that has rows, under its name."""
    name = ".".join(path) or _WHOLE
    if len(path) > DEEPEST or not isinstance(node, dict | list):
        return
    if isinstance(node, list):
        if len(node) > 1:
            yield name, _from_list(node, path[-1] if path else "1", headings)
        else:
            yield from (table for entry in node for table in _tables(entry, (*path, "1")))
        return
    columns = {key: value for key, value in node.items() if _is_column(value)}
    longest = max(map(len, columns.values()), default=0)
    lists = {
        key: cells.values() if isinstance(cells, dict) else cells
        for key, cells in columns.items()
        if len(cells) == longest and key != "columns"
    }
    if lists:
        yield (
            name,
            [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)],
        )
    keys = {frozenset(entry) if isinstance(entry, dict) else None for entry in node.values()}
    if len(node) > 2 and len(keys) == 1 and None not in keys and not columns:
        yield name, [*node.values()]  # Each request stands under its identifier.
        return
    for key, value in node.items():
        if key not in columns:
            yield from _tables(value, (*path, key), node.get("columns"))


def _has_times(records: Records) -> bool:
    cells = (pair for record in records[:20] for pair in leaves(record))
    return any(_TIME.search(f"{' '.join(path)} {str(cell)[:40]}") for path, cell in cells)


def _cell(record: Any, path: tuple[str, ...]) -> str | None:
    for key in path:
        record = record.get(key) if isinstance(record, dict) else None
    return None if record is None or isinstance(record, dict | list) else str(record)


class JsonDocument(CountedTable):
    """The entries of a list count as its lines."""

    def __init__(self, name: str, records: Records) -> None:
        self.format = (
            "a JSON document" if name == _WHOLE else f"the list {name!r} of a JSON document"
        )
        paths = {path: None for record in records for path, _ in leaves(record)}
        require_few_columns(len(paths))
        self._records, self._paths, self.names = records, [*paths], [*map(".".join, paths)]
        self.length = len(records)

    def cells(self, columns: Sequence[int], start: int, count: int) -> pl.DataFrame:
        records = self._records[start : start + count]
        cells = {str(k): [_cell(each, self._paths[k]) for each in records] for k in columns}
        return numbered(pl.DataFrame(cells, dict.fromkeys(cells, pl.String)), start + 1)


def json_document(file: TextFile, wanted: str | None) -> Table | None:
    """It is None for other text, and for a file that has a whole object on each line."""
    if not _START.match(file.start) or _LINES.match(file.start):
        return None
    text = file.whole(_MOST_CHARACTERS)
    if text is None:
        raise ValueError(
            f"a JSON document is read up to {_MOST_CHARACTERS // 2**20} MB; export it as JSON Lines"
        )
    try:
        values = list(_values(text))
    except (ValueError, RecursionError):
        return None
    tables = dict(_tables(values if values[1:] else values[0], ()))
    names = [name for name in named_tables([*tables], wanted, "list") if tables[name]]
    if len(names) > 1:
        names = [name for name in names if _has_times(tables[name])] or names
    if len(names) > 1:
        choices = [{"sheet": name} for name in sorted(names, key=lambda n: -len(tables[n]))]
        raise Question(f"{len(names)} lists in the document may hold the requests", choices)
    if not (names and any(tables[names[0]])):
        raise ValueError("this JSON document has no list of requests")
    return JsonDocument(names[0], tables[names[0]])
