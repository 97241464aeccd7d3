"""A log's times: whether they can be believed, their order, and how they are shown."""

from typing import Any

import numpy as np

from cloudroute_env.support import Array, Floats, plural, write_time

from .cells.dates import Dates
from .cells.numbers import Stamps
from .cells.zones import changed_clocks
from .moments import Moment
from .questions import Question
from .work import LEAST_ROWS, OUTLIERS

_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}


class Clock:
    """The arrivals, whose values are seconds after the `reader`'s origin."""

    def __init__(self, arrival: Moment, reader: Dates | Stamps) -> None:
        self._arrival, self._reader = arrival, reader

    def check(self, times: Floats, has_days: bool) -> None:
        """Clock times without a date must be in order, and local times must not meet a change."""
        arrival, reader = self._arrival, self._reader
        if not (arrival.has_date or arrival.is_numeric or has_days):
            steps = np.diff(times[np.isfinite(times)])
            if (steps * (1 if 2 * np.sum(steps >= 0) >= len(steps) else -1) < -3600).any():
                cause = f"{arrival.label} holds times of day that run backwards, so they may be"
                raise ValueError(f"{cause} from several days; add a column with the date")
        if arrival.has_date and not reader.is_zoned and (x := changed_clocks(times, reader.origin)):
            cause = f"the clocks seem to change for daylight saving on {x[1]}, as in {x[0]}"
            raise Question(cause, [{"time_zone": x[0]}, {"time_zone": "UTC"}])

    def in_order(self, times: Floats, lines: Array, outliers: str | None, notes: list[str]) -> Any:
        """An index of the rows that have a time. For a clean log it is a slice, and no copy."""
        order: Any = slice(None)
        if not (times[1:] >= times[:-1]).all():
            order = np.argsort(times, kind="stable")[: np.count_nonzero(np.isfinite(times))]
        while len(ordered := times[order]) >= LEAST_ROWS and outliers != "keep":
            few = len(ordered) // 200 + 1
            gaps = np.append(np.diff(ordered[: few + 1]), np.diff(ordered[-few - 1 :]))
            if gaps[widest := gaps.argmax()] <= (ordered[-1] - ordered[0]) / 2:
                break
            rows, cut = np.arange(len(times))[order], widest if widest < few else widest - 2 * few
            order = rows[cut + 1 :] if widest < few else rows[:cut]
            found = f"{self.written(times[rows[cut]])} in line {lines[rows[cut]]:,}"
            cause = f"the time {found} lies {write_time(gaps[widest])} from most of the others"
            if not outliers:
                raise Question(cause, OUTLIERS)
            notes.append(f"It leaves out {plural(len(rows) - len(order), 'row')}, as {cause}.")
        return order

    def written(self, time: float, fine: bool = False) -> str:
        """A `fine` time has the fraction of its second."""
        seconds, zone = self._reader.origin + float(time), " UTC" if self._reader.is_zoned else ""
        if not self._reader.is_dated:
            return f"{seconds:,.6g} s" if abs(seconds) < 1e5 else f"{seconds:,.0f} s"
        text = str(np.datetime64(round(seconds * 1e3), "ms")).replace("T", " ")
        text = text.removesuffix(".000") if fine else text[:-4]
        return (text if self._arrival.has_date else text[11:]) + zone

    @property
    def form(self) -> str:
        if not isinstance(reader := self._reader, Dates):
            return f"in {reader.unit}{' since 1970' if reader.is_dated else ''}"
        if not self._arrival.has_date:
            return "as times of one day"
        return (
            f"as dates with the {_FIRST[reader.order]} first" if reader.had_choice else "as dates"
        )
