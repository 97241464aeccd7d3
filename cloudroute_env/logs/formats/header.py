"""Finding the header among the first rows of a table, past titles and blank rows."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from .across import intervals_in

_DATA = re.compile(
    r"\[?[-+]?\d[\d.,:/ ]*([-+TeE].*|[A-Za-z ]{0,4}|[A-Za-z]{3}/.*| ?[A-Za-z]{3,9} \d.*)"
    r"|[A-Za-z]{3,9},? (\w{3} +)?\d.*:\d\d.*"
)
_CLOCK = re.compile(r"\d\d:\d\d:\d\d")
_TIME = re.compile(r"(?i)time|date|epoch|arrival|seconds|(\b|_)ts?(\b|_)")

Rows = Mapping[int, list[str]]  # Cells by line, counted from 0.


class Header(NamedTuple):
    names: list[str]
    skip: int  # How many lines come before the data.
    is_written: bool  # If the file has no header, the columns are called 1, 2, and so on.
    rows: int  # How many of the first rows have data and fit it.


def has_data(row: list[str]) -> bool:
    return any(len(cell) < 100 and _DATA.fullmatch(cell.strip()) for cell in row)


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _may_be_header(row: list[str], width: int) -> bool:
    wide_enough = len(row) >= max(width - 1, min(width, 2))
    is_words = not has_data(row) and not any(map(_CLOCK.match, row))
    return wide_enough and 2 * _filled(row) >= width and is_words


def _has_kinds(rows: Rows) -> bool:
    """Whether a word in one of the first cells says how many cells its row has."""
    widths = {len(row) for row in rows.values()}
    for k in range(min(*widths, 3) if len(widths) > 1 else 0):
        words = {row[k] for row in rows.values()}
        is_word = 2 * len(words) <= len(rows) and not has_data([*words])
        if is_word and len({(row[k], len(row)) for row in rows.values()}) == len(words):
            return True
    return False


def find_header(rows: Rows, comments: Rows | None = None) -> Header | None:
    """It is None if no row has data. One of the `comments` may be the header, behind its mark."""
    data = {line: row for line, row in rows.items() if has_data(row)}
    if not data:
        return None
    width = Counter(map(len, data.values())).most_common(1)[0][0]
    full = [line for line, row in data.items() if len(row) == width]
    top = [line for line in full[:2] if intervals_in(rows[line])]
    if top == full[:1] and len(full) > 1:
        return Header([cell.strip() for cell in rows[full[0]]], full[0] + 1, True, len(full))
    inside = full[len(full) // 2]  # A title may have a date in it, so look from well inside.
    above = {n: row for n, row in rows.items() if n < inside and _may_be_header(row, width)}
    above = above or {
        n: row
        for n, row in (comments or {}).items()
        if n < full[0] and len(row) == width and _may_be_header(row, width)
    }
    if not above:
        if _has_kinds(data):
            width, full = max(map(len, data.values())), [*data]
        return Header([str(k + 1) for k in range(width)], full[0], False, len(full))
    # A title may stand above the header, and a row of units or a broken row below it.
    best = max(
        above,
        key=lambda n: (
            _filled(above[n]),
            any(map(_TIME.search, above[n])),
            n if width == 1 and n < full[0] else -n,
        ),
    )
    return Header([cell.strip() for cell in above[best]], best + 1, True, len(full))
