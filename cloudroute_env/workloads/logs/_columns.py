"""Which column of a log is which."""

import itertools
import re

import numpy as np
import polars as pl

from cloudroute_env.support import checks

from ._records import TIME_WORD, Records, plain_name
from ._values import Numbers, date_parts, epoch_units

_ARRIVAL = re.compile(
    r"((arrival|request|submit|start)_?)?(time_?stamp|date_?time|time|ts)|arrival"
)
_DURATION = re.compile(r"(duration|(service|processing|execution|run)_?time|service)(_[a-zµ]+)?")


def find(records: Records, name: str) -> int:
    """The column called `name`, in any letter case and spacing."""
    if records.names.count(name) == 1:
        return records.names.index(name)
    spelt = [plain_name(each).replace("_", "") for each in records.names]
    found = [k for k, each in enumerate(spelt) if each == plain_name(name).replace("_", "")]
    if len(found) > 1:
        raise ValueError(f"{len(found)} columns are called {name!r}; rename all but one")
    if not found:
        raise ValueError(f"there is no column {name!r}; {checks.hint(name, records.names)}")
    return found[0]


def kinds(records: Records) -> list[str]:
    """What most of each column's first cells are: date, day, clock, epoch, number or text."""
    rows = itertools.islice(records.rows(range(len(records.names))), 200)
    table = [cells for _, cells in rows if not isinstance(cells, str)]
    return [
        _kind(pl.Series([row[k] or None for row in table], dtype=pl.String).drop_nulls())
        for k in range(len(records.names))
    ]


def _kind(cells: pl.Series) -> str:
    parts, numbers = date_parts(cells), []
    for decimal in ".,":
        reader = Numbers("", decimal)
        reader.add(cells)
        numbers.append(reader.values())
    counts = {
        "date": parts["hour"].count(),
        "day": parts["a"].count(),
        "clock": cells.str.contains(r"^\s*\d{1,2}:\d\d").sum(),
        "epoch": max(sum(fit.sum() for fit in epoch_units(x).values()) for x in numbers),
        "number": max(np.isfinite(x).sum() for x in numbers),
    }
    return next(
        (kind for kind, count in counts.items() if count and 2 * count >= len(cells)), "text"
    )


def time_columns(records: Records, name: str | None, found: list[str]) -> list[int]:
    """The column of arrival times, or the two that hold the day and the time of day."""
    names = records.names
    days, clocks, dates, epochs, numbers = (
        [k for k, kind in enumerate(found) if kind == wanted]
        for wanted in ("day", "clock", "date", "epoch", "number")
    )
    pair = days + clocks if len(days) == len(clocks) == 1 else []
    if name is not None:
        return pair if find(records, name) in pair else [find(records, name)]
    named = [
        k
        for k, each in enumerate(names)
        if TIME_WORD.search(plain_name(each)) and not _DURATION.fullmatch(plain_name(each))
    ]
    # A long number may be an identifier, so it needs a fitting name unless it stands alone.
    strong = dates + [k for k in epochs if k in named or plain_name(names[k]).endswith("_at")]
    if pair and not strong:
        return pair
    choices = (
        strong
        or [k for k in epochs if not plain_name(names[k]).endswith("id")]
        or [k for k in numbers if k in named or len(names) == 1]
    )
    usual = [k for k in choices if _ARRIVAL.fullmatch(plain_name(names[k]))]
    if len(choices) == 1 or len(usual) == 1:
        return usual or choices
    listed = ", ".join(repr(names[k]) for k in choices or range(min(len(names), 30)))
    cause = "several columns hold times" if choices else "no column plainly holds dates and times"
    raise ValueError(f"{cause}; set time_column to one of {listed}")


def duration_column(records: Records) -> str | None:
    """The one numeric column whose name says that it holds service times, if there is one."""
    pairs = zip(records.names, kinds(records), strict=True)
    names = [
        name
        for name, kind in pairs
        if kind in ("number", "epoch") and _DURATION.fullmatch(plain_name(name))
    ]
    return names[0] if len(names) == 1 else None
