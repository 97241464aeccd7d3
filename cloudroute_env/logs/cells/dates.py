"""Dates with a time of day. Those with a zone are brought to UTC.

A log has few different minutes. So the seconds are cut out of each cell, and the pattern that knows
all the spellings has to read only the different texts that remain.
"""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from cloudroute_env.logs.questions import Question
from cloudroute_env.support import Array, Floats

from .batches import Gathered, per_distinct
from .zones import to_utc

# Each order of day, month and year, and the options that choose it.
ORDERS = {"dmy": {"day_first": True}, "mdy": {"day_first": False}, "ymd": {"year_first": True}}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONES |= {"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_ZONE = "|".join(_ZONES)
_DAY = rf"(?:\d{{1,4}}|{_MONTH})[-/. ] ?(?:\d{{1,2}}|{_MONTH})(?:[-/. ]|, ) ?\d{{1,4}}"
_TIME = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?)?)?"
    rf" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>{_ZONE})?"
    rf"(?:(?P<offset>[-+]\d\d):?(?P<offset_minutes>\d\d)?(?: (?:{_ZONE}))?)?"
)
_DATE = rf"(?i)^(?:[a-z]{{3,9}},? )??(?P<day>{_DAY})(?:(?:T|_|,? +|:){_TIME})?$"
_DATE = _DATE.replace(r"\d", "[0-9]")
CLOCK = rf"(?i){_TIME}"
_YEAR_TO_DAY = r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])"
COMPACT_DATE = rf"{_YEAR_TO_DAY}([T_ -]?([01]\d|2[0-3])([0-5]\d([0-5]\d(\.\d+|\d{{3}})?)?)?Z?)?"
# Other spellings, and how each becomes one that `_DATE` reads.
_REWRITES = (
    (r"[\s\u00a0\u202f]+", " "),
    (
        rf"^{_YEAR_TO_DAY}[T_ -]?(\d\d)(\d\d)(\d\d)\.?(\d*)(Z?)$",
        "${1}-${2}-${3} ${4}:${5}:${6}.${7}0${8}",
    ),
    (rf"^{_YEAR_TO_DAY}[T_ -]?(\d\d)(\d\d)(Z?)$", "${1}-${2}-${3} ${4}:${5}${6}"),
    (rf"^{_YEAR_TO_DAY}[T_ -]?(\d\d)(Z?)$", "${1}-${2}-${3} ${4}:00${5}"),
    (r"^(\d{4}|\d\d)(\d\d)(\d\d)( \d+:|$)", "${1}-${2}-${3}${4}"),
    (r"^(\d\d?:\d\d\S*(?: [A-Za-z]+)?),? (\d+[-/.]\d+[-/.]\d+)$", "${2} ${1}"),
    (r"^[A-Za-z]{3} ([A-Za-z]{3} \d+) (\d+:.*) (\d{4})$", "${1} ${3} ${2}"),
)
_MIDNIGHT = r"(?i)(?:T|,? +)(?:0?0:00(?::00(?:\.0+)?)?(?:Z|[-+]00:?00)?|12:00(?::00)? ?am)$"
_PLAUSIBLE = (86_400 * 2, 7.3e9)  # Seconds since 1970. Outside lie placeholders for "no date".


def _rewritten(text: pl.Series) -> pl.Series:
    text = text.cast(pl.String).str.strip_chars().str.strip_chars("[]")
    if text.str.contains(r"[^ -~]|  |^\d{6}|^\d\d?:|^[A-Za-z]{3} [A-Za-z]").any():
        for pattern, replacement in _REWRITES:
            text = text.str.replace_all(pattern, replacement)
    return text


def date_kind(cells: pl.Series) -> str | None:
    """It is "date" if most cells have a day and a time, and "day" if they have only a day."""
    parts = _rewritten(cells).str.replace(_MIDNIGHT, "").str.extract_groups(_DATE).struct.unnest()
    if 2 * parts["day"].count() < max(len(cells), 1):
        return None
    return "date" if parts["hour"].count() else "day"


def joined(days: pl.Series | None, clocks: pl.Series) -> pl.Series:
    """Each clock after its day. Without `days`, all are on the same day."""
    if days is None:
        return "2000-01-01 " + clocks.str.strip_chars()

    def bare(day: pl.Series) -> pl.DataFrame:
        return day.cast(pl.String).str.strip_chars().str.replace(_MIDNIGHT, "").to_frame("day")

    return per_distinct(days, bare)["day"] + " " + clocks.str.strip_chars()


def formatted(parts: Sequence[pl.Series], form: str) -> pl.Series:
    """The parts, joined with spaces and read by the codes of strptime. A year may be left out."""
    cells = [part.cast(pl.String).str.strip_chars() for part in parts]
    for codes, width, k in (("%H%M", 4, -1), ("%H%M%S", 6, -1), ("%d%m%Y", 8, 0), ("%m%d%Y", 8, 0)):
        cells[k] = cells[k].str.zfill(width) if codes in form.split() else cells[k]  # As in 850.
    text = pl.select(pl.concat_str(cells, separator=" ")).to_series()
    form = form.replace(".%f", "%.f").replace(",%f", ",%3f")
    needed = {
        "%Y": "[YyFDsc]",
        "%m": "[mbBhjFDsc]",
        "%d": "[dejFDsc]",
        "%H": "[HIklTRrsc]",
        "%M": "[MTRrsc]",
    }
    added = [code for code, any_of in needed.items() if not re.search(f"%-?{any_of}", form)]
    text = "".join(f"{datetime.date(2000, 1, 1):{code}} " for code in added) + text
    try:
        moments = text.str.to_datetime(" ".join([*added, form]), time_unit="us", strict=False)
    except pl.exceptions.PolarsError as error:
        raise ValueError(f"{form!r} is no format for times: {str(error)[:200]}") from None
    if "%Y" in added and {1, 12} <= {*moments.dt.month().unique()}:  # It runs into the next year.
        moments = moments.zip_with(moments.dt.month() > 6, moments.dt.offset_by("1y"))
    return moments


def _without_seconds(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The cells without their seconds, and the seconds that were taken from each."""
    if isinstance(cells.dtype, pl.Datetime):
        ticks = {"ms": 10**3, "us": 10**6, "ns": 10**9}[cells.dtype.time_unit]
        inside = cells.to_physical() % (60 * ticks)
        return (cells.to_physical() - inside).cast(cells.dtype), pl.Series(
            inside.to_numpy() / ticks
        )
    cells = cells.cast(pl.String)
    example = next(iter(cells.tail(len(cells) // 2 + 1).head(50).drop_nulls()), "")
    found = re.match(r"(.*?\d:\d\d:(?:\d\d:(?=\d\d))?)\d\d(?:\.\d+)?(.*)", example)
    if not found:
        return cells, pl.repeat(0.0, len(cells), eager=True)
    start, after = len(found[1]), len(found[2])
    heads, rest = cells.str.head(start), cells.str.slice(start)
    seconds = (rest.str.head(-after) if after else rest).cast(pl.Float64, strict=False)
    minutes = heads + rest.str.tail(after) if after else heads
    # In a cell of another width, what was cut out may be something else.
    shape = rf"(?s)^.{{{start - 4}}}:[0-9]{{2}}:([^0-9.,]|$)"
    fits = ((seconds >= 0) & (seconds < 60)).fill_null(False)
    if not minutes.rle().struct.field("value").str.contains(shape).all():
        fits &= minutes.str.contains(shape).fill_null(False)
    if fits.all():
        return minutes, seconds
    return minutes.zip_with(fits, cells), seconds.set(~fits, 0)


def _midnight(day: str, order: str) -> float:
    """Seconds since 1970, or NaN. A year of four digits at the start settles the order."""
    parts = re.findall(r"\d+|[a-z]+", day.lower())
    named = dict(zip("ymd" if re.fullmatch(r"\d{4}", parts[0]) else order, parts, strict=True))
    try:
        month = _MONTHS.index(named["m"][:3]) + 1 if named["m"].isalpha() else int(named["m"])
        year = int(named["y"])
        if len(named["y"]) == 2:
            year += 2000 if year < 69 else 1900
        elif len(named["y"]) != 4 or len(named["d"]) > 2:
            return np.nan
        moment = datetime.datetime(year, month, int(named["d"]), tzinfo=datetime.UTC)
    except ValueError:
        return np.nan
    return moment.timestamp()


class Dates:
    """The values are seconds after `origin`, which is in seconds since 1970.

    `orders` are the readings that are allowed. Afterwards `order` is the one that was taken.
    """

    unit, is_dated = "s", True

    def __init__(self, name: str, orders: Sequence[str], zone: str | None = None) -> None:
        self._name, self.orders, self._zone = name, orders, zone
        self._days: dict[str, int] = {}  # Each different day as it is written, numbered from 1.
        self._numbers: list[Array] = []  # Those of the rows, batch by batch.
        self._clocks = Gathered()  # The seconds in the day.
        self._example: dict[bool, str] = {}  # A value with a zone, and one without.
        self.origin, self.order, self.is_zoned = 0.0, orders[0], False

    @property
    def had_choice(self) -> bool:
        """Whether the order of the parts made a difference."""
        return not all(re.match(r"\d{4}", day) for day in self._days)

    def add(self, cells: pl.Series) -> None:
        minutes, seconds = _without_seconds(cells)
        parts = per_distinct(minutes, self._parse)
        second = pl.col("second") + seconds
        clock = parts.select((pl.col("minutes") + second - pl.col("shift")).alias("clock"))["clock"]
        days = parts["day"].fill_null(0).to_numpy().astype(np.min_scalar_type(len(self._days)))
        self._numbers.append(days)
        self._clocks.add(clock.to_numpy())

    def _parse(self, cells: pl.Series) -> pl.DataFrame:
        text = _rewritten(cells)
        parts = text.str.extract_groups(_DATE).struct.unnest()
        for day in parts["day"].drop_nulls().unique().sort():
            self._days.setdefault(day, len(self._days) + 1)
        hour, minute, offset, offset_minutes = (
            pl.col(name).cast(pl.Int64) for name in ("hour", "minute", "offset", "offset_minutes")
        )
        second = pl.col("second").str.replace(",", ".").cast(pl.Float64).fill_null(0)
        is_afternoon = (pl.col("half").str.to_lowercase() == "p").cast(pl.Int64)
        hour = pl.coalesce(hour % 12 + 12 * is_afternoon, hour, 0)
        sign = 1 - 2 * pl.col("offset").str.starts_with("-").cast(pl.Int64)
        named = pl.col("zone").str.to_lowercase().replace_strict(_ZONES, return_dtype=pl.Int64)
        shift = pl.coalesce(offset * 3600 + sign * 60 * offset_minutes.fill_null(0), 3600 * named)
        valid = (hour <= 24) & (minute.fill_null(0) < 60) & (second < 61)
        valid &= offset.abs().fill_null(0) <= 14
        numbers = {day: self._days[day] for day in parts["day"].drop_nulls().unique()} or {"": 0}
        table = parts.select(
            day=pl.col("day").replace_strict(numbers, return_dtype=pl.Int32),
            minutes=pl.when(valid).then(hour * 3600 + minute.fill_null(0) * 60),
            second=second,
            shift=shift,
            is_timed=pl.col("hour").is_not_null(),
        )
        for has_zone in (True, False):
            for value in text.filter(
                (table["shift"].is_not_null() == has_zone) & table["is_timed"]
            ).head(1):
                self._example.setdefault(has_zone, value)
        return table.drop("is_timed").with_columns(pl.col("shift").fill_null(0))

    def values(self, guess: bool = False) -> Floats:
        """With `guess`, a doubt gives the first reading and no error."""
        if len(self._example) == 2 and not guess:
            raise ValueError(
                f"{self._name} mixes times with a zone, such as {self._example[True]!r}, "
                f"and without one, such as {self._example[False]!r}"
            )
        self.is_zoned = True in self._example
        counts = (np.bincount(days, minlength=len(self._days) + 1) for days in self._numbers)
        rows = np.add.reduce(list(counts))[1:]
        midnights = self._midnights(rows, guess)
        usual = (midnights > _PLAUSIBLE[0]) & (midnights < _PLAUSIBLE[1])
        if 2 * rows[usual].sum() > rows.sum() and np.nanmin(midnights[usual]) > 400 * 86_400:
            midnights[~usual] = np.nan
        midnights = np.append(np.nan, midnights)
        known = (day for days in self._numbers for day in midnights[days] if np.isfinite(day))
        self.origin = float(next(known)) if np.isfinite(midnights).any() else 0.0
        values, done = self._clocks.take(), 0
        for days in self._numbers:
            values[done : done + len(days)] += midnights[days] - self.origin
            done += len(days)
        if self._zone and not self.is_zoned:
            to_utc(values, self.origin, self._zone)
            self.is_zoned = True
        return values

    def _midnights(self, rows: Array, guess: bool) -> Floats:
        """The start of each day under the one order that reads the most rows."""
        readings = {
            order: np.array([_midnight(day, order) for day in self._days], float)
            for order in self.orders
        }
        read = {order: np.isfinite(midnights) for order, midnights in readings.items()}
        # An order is out if another reads all that it reads, and more.
        left = [
            order
            for order, own in read.items()
            if not any((other >= own).all() and (other > own).any() for other in read.values())
        ]
        self.order = max(left, key=lambda order: rows[read[order]].sum())
        best = readings[self.order]
        rivals = [o for o in left if not np.array_equal(readings[o], best, equal_nan=True)]
        is_one_day = len(self._days) == 1  # Its year then makes no difference to any figure.
        if guess or not rivals or (is_one_day and rivals == ["ymd"]):
            return best
        if any(not np.array_equal(read[order], read[self.order]) for order in rivals):
            stray = min(rows[~read[order]].sum() for order in left)
            if stray > 0.01 * rows.sum():
                raise ValueError(f"{self._name} mixes dates with their parts in different orders")
        differs = np.isfinite(best) & (best != readings[rivals[0]])
        example = list(self._days)[differs.argmax()]
        cause = f"in {self._name}, dates such as {example!r} can be read in more than one way"
        raise Question(cause, (ORDERS[order] for order in left))
