"""From a file to its requests: choose the columns, read them once, and check what the rows are."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cloudroute_env.support import Array, Bools, Floats, Ints, advise, write_time

from . import _counts, _rows
from ._columns import Column
from ._headings import Stage
from ._moments import Moment
from ._options import ReadingOptions
from ._pass import Pass, Plan
from ._service import Service
from .cells import Dates, Stamps
from .formats import open_table

_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}


@dataclass
class Reading:
    """The rows in the order of their `times`, which are seconds from the first.

    With `counts`, each stands for the requests in an `interval`. `about` has the choices that were
    made, `notes` what the user should know, and `doubts` what may make the times wrong.
    """

    times: Floats
    about: dict[str, Any]
    notes: list[str]
    doubts: list[str]
    bad_rows: int
    bad_lines: dict[int, str]
    columns: dict[str, Floats] = field(default_factory=dict)
    durations: Floats | None = None  # NaN where a row has none. For counts, the rows' means.
    counts: Ints | None = None
    interval: float | None = None
    mean_duration: float | None = None  # In seconds, and so None if the unit is not known.


def read(path: Path, names: Sequence[str], options: ReadingOptions) -> Reading:
    plan = Plan(open_table(path, options.encoding, options.sheet), names, options)
    cells, label = Pass(plan, path.stat().st_size), plan.arrival.label
    notes: list[str] = []
    doubts: list[str] = []
    times = cells.clock.values()
    numbers = {column: reader.values() for column, reader in cells.numbers.items()}
    tests = {f"{label} is not a time": np.isfinite(times)}
    _require_one_day(plan.arrival, times)
    count = plan.count
    if count and not _counts.is_table(times, count, options, doubts):
        count = None
    for column in filter(None, [*plan.extras.values(), count]):
        values = numbers[column]
        tests[f"{column.name} is not a number from 0 up"] = np.isfinite(values) & (values >= 0)
    bad, bad_lines = cells.bad_rows(tests)
    order = _in_order(times, bad)
    if plan.identifier and not count:
        order = _each_request_once(plan, cells.prints, order, doubts)
    times = times[order]
    if len(times) < 2 or times[0] == times[-1]:
        raise ValueError(f"a log needs requests at two different times at least, in {label}")
    about = {"format": plan.table.format, "time_column": label, "time_unit": str(cells.clock.unit)}
    about |= _first_and_last(plan.arrival, cells.clock, times)
    times -= times[0]
    extras = {name: numbers[column][order] for name, column in plan.extras.items()}
    result = Reading(times, about, notes, doubts, int(bad.sum()), bad_lines, extras)
    service = plan.service(count is not None, notes)
    if service:
        _add_durations(
            result, service, cells, order, numbers[count][order] if count else None, options
        )
    days = [column.name for column in plan.columns if column.kind == "day"]
    if days and plan.arrival.is_numeric and not plan.arrival.has_date:
        doubts.append(
            f"{days[0]} is not used. If {label} begins again each day, the rate is wrong."
        )
    if count:
        _rows.require_no_totals(plan.selection)
        _add_counts(result, count, numbers[count][order], options)
    else:
        _check_requests(result, plan, service)
    return result


def _require_one_day(arrival: Moment, times: Floats) -> None:
    """Clock times without a date must be in order, the newest first or last."""
    if arrival.has_date or arrival.is_numeric:
        return
    steps = np.diff(times[np.isfinite(times)])
    is_rising = 2 * np.count_nonzero(steps >= 0) >= len(steps)
    if (steps < -3600).any() if is_rising else (steps > 3600).any():
        raise ValueError(
            f"{arrival.label} holds times of day that run backwards, so they may be from several "
            "days; add a column with the date"
        )


def _in_order(times: Floats, bad: Bools) -> Any:
    """An index of the good rows by time. For a clean log it is a slice, which copies nothing."""
    if not bad.any() and (times[1:] >= times[:-1]).all():
        return slice(None)
    times[bad] = np.nan
    return np.argsort(times, kind="stable")[: np.count_nonzero(~bad)]


def _each_request_once(plan: Plan, prints: Array, order: Any, doubts: list[str]) -> Any:
    assert plan.identifier is not None
    ordered, name = prints[order], plan.identifier.name
    if plan.options.each_row == "event":
        return np.arange(len(prints))[order][_rows.first_mentions(ordered)]
    repeats = _rows.count_repeats(ordered)
    found = f"{repeats:,} of the {len(ordered):,} rows repeat the {name} of another"
    once, always = (advise({"each_row": meaning}) for meaning in ("event", "request"))
    if repeats > 0.1 * len(ordered):
        raise ValueError(
            f"{found}; use {once} to count each {name} once, at its first time, or {always} to "
            "count every row"
        )
    if repeats:
        doubts.append(f"{found}. Every row is counted; {once} counts each {name} once.")
    return order


def _first_and_last(arrival: Moment, clock: Dates | Stamps, times: Floats) -> dict[str, str]:
    def written(seconds: float) -> str:
        if not clock.is_dated:
            return f"{seconds:,.6g} s" if abs(seconds) < 1e5 else f"{seconds:,.0f} s"
        day, clock_time = str(np.datetime64(round(seconds * 1e3) // 1000, "s")).split("T")
        text = f"{day} {clock_time}" if arrival.has_date else clock_time
        return text + " UTC" * clock.is_zoned

    first, last = (written(clock.origin + float(time)) for time in times[[0, -1]])
    if isinstance(clock, Stamps):
        form = f"in {clock.unit}{' since 1970' * clock.is_dated}"
    elif not arrival.has_date:
        form = "as times of one day"
    else:
        form = f"as dates with the {_FIRST[clock.order]} first" if clock.had_choice else "as dates"
    return {"time_form": form, "first_time": first, "last_time": last}


def _add_durations(
    result: Reading,
    service: Service,
    cells: Pass,
    order: Any,
    weights: Floats | None,
    options: ReadingOptions,
) -> None:
    """A request counts as an arrival even if its duration is missing."""
    notes, timer = result.notes, cells.timers[service]
    try:
        durations = timer.values(cells.clock, notes)[order]
        known = np.isfinite(durations)
        if not (durations > 0).any():
            found = "is 0 in every row" if known.any() else "has no cell that is a duration"
            raise ValueError(f"{service.name} {found}")
    except ValueError as error:
        if options.duration_column:
            raise
        notes.append(f"No durations were read, because {error}.")
        return
    result.about |= {
        "duration_column": service.name,
        "duration_form": timer.form or "in an unknown unit",
    }
    if weights is None:
        result.durations, mean = durations, durations.mean(where=known)
    else:
        mean = np.average(durations[known], weights=weights[known] + 1e-300)
    result.mean_duration = float(mean) if timer.form else None
    if missing := np.count_nonzero(~known):
        notes.append(f"{missing:,} of the {len(known):,} rows have no usable {service.name}.")
    if (zeros := np.count_nonzero(durations == 0)) > 0.01 * len(durations) and weights is None:
        notes.append(
            f"{zeros:,} durations are 0. If those requests were never served, the mean is too low."
        )
    if service.may_include_waiting:
        notes.append(f"{service.name} may include waiting, and is then longer than the service.")


def _add_counts(result: Reading, column: Column, values: Floats, options: ReadingOptions) -> None:
    if result.columns:
        raise ValueError(
            f"the rows count requests in {column.name}, "
            f"so no request has its own {next(iter(result.columns))}"
        )
    intervals, form = _counts.as_intervals(result.times, values, column, options, result.notes)
    result.times, result.counts, result.interval = intervals
    form = f"as {form} for intervals of {write_time(intervals.length)}"
    result.about |= {"count_column": column.name, "count_form": form}


def _check_requests(result: Reading, plan: Plan, service: Service | None) -> None:
    options, arrival = plan.options, plan.arrival
    if options.interval:
        result.interval = _counts.checked_interval(result.times, options.interval, True)
    elif options.each_row is None and not plan.extras:
        taken = plan.taken + (service.columns if service else [])
        _counts.require_requests(result.times, plan.columns, taken, options, result.doubts)
    if plan.selection.steps:
        result.notes.append(f"{plan.selection.steps:,} rows are steps of jobs, and are left out.")
    if arrival.stage in (Stage.SERVING, Stage.END):
        result.doubts.append(f"{arrival.label} comes after the arrival, and only stands in for it.")
    is_served_later = service and service.start and service.start.stage is Stage.SERVING
    if arrival.stage is Stage.START and not (options.time_column or is_served_later):
        result.doubts.append(
            f"The log has no earlier time than {arrival.label}. If requests waited before that, "
            "their arrivals were burstier than it shows."
        )
