"""JSON Lines: one object on each line. Nested keys are named with dots."""

import json
import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from ._lines import TEXT, Layout
from ._table import require_few_columns
from ._text import BLANK

_AROUND = "\ufeff\x1e \t,"
DEEPEST = 8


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
