"""What a user can say about how a log is to be read. `read_log` describes each option."""

import zoneinfo
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from cloudroute_env.support import SECONDS, checks, read_time, unit_of

NOBODY = "none"  # As the value of `gave_up`.
EACH_A_REQUEST = {"each_row": "request"}
_EXCLUSIVE = ({"day_first", "year_first"}, {"durations", "duration_column"})
_WORDS = {
    "decimal": (".", ","),
    "each_row": ("request", "event", "count", "rate", "total"),
    "time_is": ("start", "end"),
    "duration_is": ("mean", "total"),
    "outliers": ("keep", "drop"),
}


@dataclass(frozen=True)
class ReadingOptions:
    time_column: str | None = None
    time_unit: str | None = None
    day_first: bool | None = None
    year_first: bool | None = None
    duration_column: str | None = None
    duration_unit: str | None = None
    durations: bool | None = None
    each_row: str | None = None
    count_column: str | None = None
    interval: float | None = None
    where: Sequence[str] = ()
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    id_column: str | None = None
    gave_up: Sequence[str] = ()
    wait_column: str | None = None
    wait_unit: str | None = None
    time_format: str | None = None
    time_zone: str | None = None
    time_is: str | None = None
    duration_is: str | None = None
    outliers: str | None = None

    @property
    def date_orders(self) -> list[str]:
        if self.year_first:
            return ["ymd"]
        if self.day_first is not None:
            return ["dmy" if self.day_first else "mdy"]
        return ["dmy", "mdy", "ymd"][: 3 if self.year_first is None else 2]


READER_OPTIONS = tuple(each.name for each in fields(ReadingOptions))


def checked_options(given: dict[str, Any]) -> ReadingOptions:
    """An option that is None counts as not given."""
    options = checks.table("the options", given, READER_OPTIONS)
    options = {name: _checked(name, x) for name, x in options.items() if x is not None}
    if options.get("year_first") and "day_first" in options:
        raise ValueError("a date has either the year first, or the day or the month")
    if options.get("durations") is False and "duration_column" in options:
        raise ValueError("a column of durations was named, although durations are turned off")
    if "id_column" in options and options.setdefault("each_row", "event") != "event":
        raise ValueError("a column of identifiers goes only with rows that are events")
    if "count_column" in options and options.get("each_row") in ("request", "event"):
        raise ValueError(
            f"a column of counts does not go with rows that are each one {options['each_row']}"
        )
    return ReadingOptions(**options)


def with_defaults(given: Mapping[str, Any], reading: Mapping[str, Any]) -> dict[str, Any]:
    """The options that an instance keeps in `reading`, but for those that `given` overrules."""
    kept = checks.table("the instance's reading", reading, READER_OPTIONS)
    for rivals in (pair for pair in _EXCLUSIVE if pair & given.keys()):
        kept = {name: value for name, value in kept.items() if name not in rivals}
    return kept | dict(given)


def _checked(name: str, value: Any) -> Any:
    from .cells.durations import DURATION_UNITS  # Only here, as polars is slow to load.

    if name in ("day_first", "year_first", "durations"):
        if not isinstance(value, bool):
            raise ValueError(f"{name} must be true or false")
        return value
    if name == "interval":
        return checks.positive(name, _seconds(value) if isinstance(value, str) else value)
    if name in ("where", "gave_up"):
        conditions = [value] if isinstance(value, str) else value
        if name == "gave_up" and conditions in ([NOBODY], (NOBODY,)):
            return (NOBODY,)
        if not isinstance(conditions, list | tuple) or not all("=" in str(c) for c in conditions):
            raise ValueError(f"{name} takes COLUMN=VALUE or COLUMN!=VALUE, not {value!r}")
        return tuple(map(str, conditions))
    if name.endswith("_unit"):
        unit = unit_of(str(value).strip().lower()) or value
        return checks.choice(name, unit, SECONDS if name == "time_unit" else DURATION_UNITS)
    if name == "time_zone" and value != "UTC":
        try:
            zoneinfo.ZoneInfo(str(value))
        except (KeyError, ValueError, OSError):
            raise ValueError(f"time_zone is a name such as Europe/Berlin, not {value!r}") from None
    return checks.choice(name, value, _WORDS[name]) if name in _WORDS else str(value)


def _seconds(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        seconds = read_time(" ".join(text.lower().split())[:100])
    if seconds is None:
        raise ValueError(f'interval must be a time such as "30 s" or "5 min", not {text!r}')
    return seconds
