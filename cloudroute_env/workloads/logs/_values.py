"""Columns of text as numbers and as times. What cannot be read becomes null.

Nothing is guessed: where a column can be read in two ways, a ValueError says how to choose.
"""

import re

import numpy as np
import polars as pl

from cloudroute_env.support import Bools, Floats, checks

from ._records import plain_name

UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_UNIT_WORDS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "us|µs|usecs?|micros|microseconds?",
    "ns": "ns|nanos?|nanoseconds?",
    "min": "minutes",
    "h": "hours",
}
_EPOCH_YEARS = (6.3e8, 4.2e9)  # Seconds from 1970 to about 1990 and 2100.
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DATE = (
    r"(?i)^\[?(?:[a-z]{3},? )??"
    r"(?<a>\d{1,4}|[a-z]{3,9})[-/. ] ?(?<b>\d{1,2}|[a-z]{3,9})(?:[-/. ]|, ) ?(?<c>\d{1,4})"
    r"(?:(?:T|,? +|:)(?<hour>\d{1,2}):(?<minute>\d\d)(?::(?<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?<half>[ap]m)? ?(?<utc>Z|UTC|GMT)?(?<offset>[-+]\d\d)?:?(?<offset_minutes>\d\d)?)?\]?$"
).replace(r"\d", "[0-9]")


def unit_in_name(name: str) -> str | None:
    """The unit that a heading such as "latency_ms", "latencyMs" or "Time (s)" ends with."""
    last = plain_name(name).rpartition("_")[2]
    return next((unit for unit, spelt in _UNIT_WORDS.items() if re.fullmatch(spelt, last)), None)


class Numbers:
    """Reads a column in batches, with a decimal point or a decimal comma as the column shows."""

    def __init__(self, name: str, decimal: str | None = None) -> None:
        self._name, self._decimal = name, decimal
        self._parts: dict[str, list[Floats]] = {".": [], ",": []}
        self._evidence = {".": 0, ",": 0}
        self._doubt: str | None = None

    def add(self, text: pl.Series) -> None:
        text = text.str.strip_chars()
        plain = text.cast(pl.Float64, strict=False)
        readings = {".": plain, ",": plain}
        if plain.null_count() > text.null_count() or self._decimal == ",":
            text = text.str.replace_all(r"([0-9])[\s'’]([0-9])", "$1$2")
            readings = {".": _number(text, ".", ","), ",": _number(text, ",", ".")}
            unsure = text.filter((readings["."] != readings[","]) & text.str.contains(","))
            self._doubt = self._doubt or next(iter(unsure), None)
        for mark, other in (".,", ",."):
            self._evidence[mark] += int(
                (readings[mark].is_not_null() & readings[other].is_null()).sum()
            )
            self._parts[mark].append(readings[mark].to_numpy())

    def values(self) -> Floats:
        if self._doubt and not self._decimal and not any(self._evidence.values()):
            raise ValueError(
                f"in {self._name}, the comma of {self._doubt!r} may mark decimals or thousands; "
                "set decimal to ',' or '.'"
            )
        mark = self._decimal or max(self._evidence, key=self._evidence.__getitem__)
        return np.concatenate(self._parts[mark])


def _number(text: pl.Series, point: str, group: str) -> pl.Series:
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+"
    pattern = rf"^[-+]?(?:{whole})(?:[{point}][0-9]*)?(?:[eE].*)?$"
    plain = text.str.replace_all(group, "", literal=True).str.replace(point, ".", literal=True)
    return plain.cast(pl.Float64, strict=False).set(
        ~text.str.contains(pattern).fill_null(False), None
    )


def epoch_units(values: Floats) -> dict[str, Bools]:
    """For each unit, which values are a date from 1990 to 2100 in it."""
    low, high = _EPOCH_YEARS
    return {
        u: (values > low / UNITS[u]) & (values < high / UNITS[u]) for u in ("s", "ms", "us", "ns")
    }


class Stamps(Numbers):
    """Times as numbers. The unit is given, stands in the heading, or shows in an epoch's size."""

    def __init__(self, name: str, unit: str | None, decimal: str | None) -> None:
        super().__init__(name, decimal)
        self.unit = unit_in_name(name) if unit is None else checks.choice("time_unit", unit, UNITS)

    def values(self) -> Floats:
        values = super().values()
        if self.unit is None:
            fits, readable = epoch_units(values), np.isfinite(values).sum()
            self.unit = max(fits, key=lambda unit: fits[unit].sum())
            others = sum(fit.sum() for unit, fit in fits.items() if unit != self.unit)
            if others > 0.01 * readable and fits[self.unit].sum() > readable / 3:
                raise ValueError(f"{self._name} mixes epoch times in different units")
            if fits[self.unit].sum() <= readable / 2:
                raise ValueError(
                    f"the unit of {self._name} is unclear, as its values are no epoch times; "
                    f"set time_unit to one of {', '.join(UNITS)}"
                )
            values[~fits[self.unit]] = np.nan
        # Differences first: scaling a whole epoch time would round its fraction away.
        return (values - np.fmin.reduce(values[np.isfinite(values)], initial=np.inf)) * UNITS[
            self.unit
        ]


def date_parts(text: pl.Series) -> pl.DataFrame:
    return (
        text.str.strip_chars()
        .str.replace_all(r"[\u00a0\u202f]", " ")
        .str.extract_groups(_DATE)
        .struct.unnest()
    )


def _midnight(year: pl.Expr, month: pl.Expr, day: pl.Expr) -> pl.Expr:
    named = (
        month.str.slice(0, 3).str.to_lowercase().replace(_MONTHS, [str(k + 1) for k in range(12)])
    )
    century = (
        pl.when(year.str.len_bytes() == 2)
        .then(pl.lit("20"))
        .when(year.str.len_bytes() == 4)
        .then(pl.lit(""))
    )
    date = pl.concat_str(century + year, named, day, separator="-").str.to_date(
        "%Y-%m-%d", strict=False
    )
    return date.cast(pl.Int64) * 86_400


class Dates:
    """Dates with a time of day. Those with a zone are brought to UTC."""

    unit = "s"

    def __init__(self, name: str, day_first: bool | None) -> None:
        if not isinstance(day_first, bool | None):
            raise ValueError("day_first must be true or false")
        self._name, self._day_first = name, day_first
        self._parts: dict[bool, list[Floats]] = {True: [], False: []}
        self._example: dict[bool, str] = {}  # A value with a zone, and one without.
        self._origin: int | None = None

    def add(self, text: pl.Series) -> None:
        a, b, c = (pl.col(name) for name in "abc")
        hour, minute, offset = (
            pl.col(name).cast(pl.Int64) for name in ("hour", "minute", "offset")
        )
        second = pl.col("second").str.replace(",", ".").cast(pl.Float64).fill_null(0)
        half = pl.col("half").str.to_lowercase()
        hour = (
            pl.when(half.is_null())
            .then(hour)
            .otherwise(hour % 12 + 12 * (half == "pm").cast(pl.Int64))
            .fill_null(0)
        )
        sign = 1 - 2 * pl.col("offset").str.starts_with("-").cast(pl.Int64)
        shift = offset * 3600 + sign * 60 * pl.col("offset_minutes").cast(pl.Int64).fill_null(0)
        valid = (hour <= 24) & (minute.fill_null(0) < 60) & (second < 61)
        clock = pl.when(valid).then(
            hour * 3600 + minute.fill_null(0) * 60 + second - shift.fill_null(0)
        )
        parts = date_parts(text)
        days = parts.select("a", "b", "c").unique()
        year_first = pl.when((a.str.len_bytes() == 4) & a.str.contains("^[0-9]")).then(
            _midnight(a, b, c)
        )
        days = days.with_columns(
            dmy=year_first.otherwise(_midnight(c, b, a)),
            mdy=year_first.otherwise(_midnight(c, a, b)),
        )
        zoned = pl.col("utc").is_not_null() | offset.is_not_null()
        table = parts.join(days, ["a", "b", "c"], "left", maintain_order="left").select(
            "dmy", "mdy", clock=clock, zoned=zoned
        )
        midnight = table["dmy"].fill_null(table["mdy"])
        if self._origin is None:
            self._origin = next(iter(midnight.drop_nulls()), None)
        for day_first, column in ((True, "dmy"), (False, "mdy")):
            self._parts[day_first].append(
                (table[column] - (self._origin or 0) + table["clock"]).to_numpy()
            )
        for has_zone in (True, False):
            for value in text.filter((table["zoned"] == has_zone) & midnight.is_not_null()).head(1):
                self._example.setdefault(has_zone, value)

    def values(self) -> Floats:
        if len(self._example) == 2:
            raise ValueError(
                f"{self._name} mixes times with a zone, such as {self._example[True]!r}, "
                f"and without one, such as {self._example[False]!r}"
            )
        if self._day_first is not None:
            return np.concatenate(self._parts[self._day_first])
        dmy, mdy = (np.concatenate(self._parts[day_first]) for day_first in (True, False))
        only_dmy, only_mdy = (
            np.any(np.isnan(y) & ~np.isnan(x)) for x, y in ((dmy, mdy), (mdy, dmy))
        )
        if only_dmy != only_mdy:
            return dmy if only_dmy else mdy
        if only_dmy or np.any(abs(dmy - mdy) > 0):
            raise ValueError(
                f"in {self._name}, dates such as {next(iter(self._example.values()))!r} may have "
                "the day or the month first; set day_first to true or false"
            )
        return dmy
