"""From a file to its requests: choose the columns, read them once, and check what the rows are."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from cloudroute_env.support import (
    SECONDS,
    Advice,
    Array,
    Bools,
    Floats,
    Ints,
    Offer,
    Question,
    write_time,
)

from .cells.dates import Dates
from .cells.numbers import Stamps
from .columns import Column, Stage
from .counts import as_intervals, checked_interval, is_table, require_requests
from .moments import Moment
from .one_pass import Pass, Plan
from .options import ReadingOptions
from .row_kinds import require_no_totals
from .rows import EACH_A_REQUEST, Notes, count_repeats, first_mentions
from .service import Service, ServiceReader, check_unit

_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
_SHOWN_ROWS = 3


@dataclass
class Reading:
    """The rows in the order of their `times`, which are seconds from the first.

    With `counts`, each stands for the requests in an `interval`. `about` has the choices that were
    made, `notes` what the user should know, and `doubts` what may make the times wrong.
    """

    times: Floats
    about: dict[str, Any]
    notes: Notes
    doubts: Notes
    bad_rows: int
    bad_lines: dict[int, str]
    columns: dict[str, Floats] = field(default_factory=dict)
    durations: Floats | None = None  # NaN where a row has none. For counts, the rows' means.
    counts: Ints | None = None
    interval: float | None = None
    mean_duration: float | None = None  # In seconds, and so None if the unit is not known.
    abandonment_rate: float | None = None
    clock: float | None = None  # The time of day of the first row, in seconds.
    first_rows: list[dict[str, Any]] = field(default_factory=list)  # As they were understood.


def read_planned(plan: Plan, size: int, most: int | None = None) -> Reading:
    """The file has `size` bytes. `most` stops the reading after about so many rows."""
    cells, label, options = Pass(plan, size, most), plan.arrival.label, plan.options
    notes: Notes = []
    doubts: Notes = []
    times = cells.clock.values()
    numbers = {column: reader.values() for column, reader in cells.numbers.items()}
    tests = {f"{label} is not a time": np.isfinite(times)}
    if not plan.table.standard.count:
        _require_one_day(plan.arrival, times)
    count = plan.count
    if count and not is_table(times, count, options, doubts):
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
    written = partial(_written, plan.arrival, cells.clock)
    about["time_form"] = _time_form(plan.arrival, cells.clock)
    about |= {"first_time": written(times[0]), "last_time": written(times[-1])}
    origin = float(times[0])
    times -= origin
    extras = {name: numbers[column][order] for name, column in plan.extras.items()}
    result = Reading(times, about, notes, doubts, int(bad.sum()), bad_lines, extras)
    result.clock = (cells.clock.origin + origin) % SECONDS["d"] if cells.clock.is_dated else None
    service = plan.service(count is not None, notes)
    durations = _durations(service, cells, order, options, notes) if service else None
    gave_up = None if count else cells.giving_up.rows(order, durations)
    shown: dict[str, Array] = {}
    if gave_up is not None:
        waits = cells.giving_up.waits(cells.clock, order, gave_up)
        result.abandonment_rate = cells.giving_up.abandonment_rate(gave_up, waits, notes)
        shown = {"wait": waits, "gave_up": gave_up}
    if service and durations is not None:
        weights = numbers[count][order] if count else None
        _add_durations(result, service, cells.timers[service], durations, weights, gave_up)
    days = [column.name for column in plan.columns if column.kind == "day"]
    if days and plan.arrival.is_numeric and not plan.arrival.has_date:
        doubts.append(
            f"{days[0]} is not used. If {label} begins again each day, the rate is wrong."
        )
    if count:
        require_no_totals(plan.selection)
        _add_counts(result, count, numbers[count][order], options)
    else:
        _check_requests(result, plan, service)
    known = {
        "requests": result.counts,
        "duration": result.durations if result.mean_duration else None,
    }
    shown = {name: values for name, values in known.items() if values is not None} | shown
    for row, time in enumerate(result.times[:_SHOWN_ROWS]):
        cells_of_row = {name: values[row].item() for name, values in shown.items()}
        result.first_rows.append(
            {"time": written(origin + time, fine=True)}
            | {name: None if np.isnan(value) else value for name, value in cells_of_row.items()}
        )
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


def _each_request_once(plan: Plan, prints: Array, order: Any, doubts: Notes) -> Any:
    assert plan.identifier is not None
    ordered, name = prints[order], plan.identifier.name
    if plan.options.each_row == "event":
        return np.arange(len(prints))[order][first_mentions(ordered)]
    repeats = count_repeats(ordered)
    found = f"{repeats:,} of the {len(ordered):,} rows repeat the {name} of another"
    once = Offer([{"each_row": "event"}], after=f"to count each {name} once, at its first time")
    if repeats > 0.1 * len(ordered):
        raise Question(found, once, EACH_A_REQUEST)
    if repeats:
        doubts.append(Advice(f"{found}. Every row is counted.", [once]))
    return order


def _written(arrival: Moment, clock: Dates | Stamps, time: float, fine: bool = False) -> str:
    """A value of the `clock`. A `fine` one has the fraction of its second."""
    seconds = clock.origin + float(time)
    if not clock.is_dated:
        return f"{seconds:,.6g} s" if abs(seconds) < 1e5 else f"{seconds:,.0f} s"
    whole, fraction = divmod(round(seconds * 1e3), 1000)
    day, clock_time = str(np.datetime64(whole, "s")).split("T")
    text = f"{day} {clock_time}" if arrival.has_date else clock_time
    return (
        text
        + (f".{fraction:03}" if fine and fraction > 0 else "")
        + (" UTC" if clock.is_zoned else "")
    )


def _time_form(arrival: Moment, clock: Dates | Stamps) -> str:
    if isinstance(clock, Stamps):
        return f"in {clock.unit}{' since 1970' if clock.is_dated else ''}"
    if not arrival.has_date:
        return "as times of one day"
    return f"as dates with the {_FIRST[clock.order]} first" if clock.had_choice else "as dates"


def _durations(
    service: Service, cells: Pass, order: Any, options: ReadingOptions, notes: Notes
) -> Floats | None:
    try:
        durations = cells.timers[service].values(cells.clock)[order]
        if not (durations > 0).any():
            is_known = np.isfinite(durations).any()
            found = "is 0 in every row" if is_known else "has no cell that is a duration"
            raise ValueError(f"{service.name} {found}")
    except ValueError as error:
        if options.duration_column:
            raise
        cause, offers = (error.cause, error.offers) if isinstance(error, Question) else (error, ())
        notes.append(Advice(f"No durations were read, because {cause}.", offers))
        return None
    return durations


def _add_durations(
    result: Reading,
    service: Service,
    timer: ServiceReader,
    durations: Floats,
    weights: Floats | None,
    gave_up: Bools | None,
) -> None:
    """A request counts as an arrival even if its duration is missing."""
    notes, unserved = result.notes, gave_up
    if unserved is not None:
        if (durations[unserved] == 0).any():  # Then 0 is how this log writes that there was none.
            unserved = unserved | (durations == 0)
        durations[unserved] = np.nan
        if not (durations > 0).any():
            return
    known = np.isfinite(durations)
    if weights is None:
        result.durations, mean, requests = durations, durations.mean(where=known), len(durations)
    else:
        mean = np.average(durations[known], weights=weights[known] + 1e-300)
        requests = weights.sum()
    check_unit(service, timer, float(mean), requests, float(result.times[-1]), notes)
    result.about |= {
        "duration_column": service.name,
        "duration_form": timer.form or "in an unknown unit",
    }
    result.mean_duration = float(mean) if timer.form else None
    if missing := np.count_nonzero(~known if unserved is None else ~known & ~unserved):
        notes.append(f"{missing:,} of the {len(known):,} rows have no usable {service.name}.")
    if (zeros := np.count_nonzero(durations == 0)) > 0.01 * len(durations) and weights is None:
        offer = Offer([{"gave_up": f"{service.name}=0"}], "if they abandoned, use")
        is_number = service.column is not None and service.column.kind == "number"
        found = (
            f"{zeros:,} durations are 0. If those requests were never served, the mean is too low."
        )
        notes.append(Advice(found, [offer] * is_number))
    if service.may_include_waiting:
        notes.append(f"{service.name} may include waiting, and is then longer than the service.")


def _add_counts(result: Reading, column: Column, values: Floats, options: ReadingOptions) -> None:
    if result.columns:
        raise ValueError(
            f"the rows count requests in {column.name}, "
            f"so no request has its own {next(iter(result.columns))}"
        )
    intervals, form = as_intervals(result.times, values, column, options, result.notes)
    result.times, result.counts, result.interval = intervals
    form = f"as {form} for intervals of {write_time(intervals.length)}"
    result.about |= {"count_column": column.name, "count_form": form}


def _check_requests(result: Reading, plan: Plan, service: Service | None) -> None:
    options, arrival = plan.options, plan.arrival
    if options.interval:
        result.interval = checked_interval(result.times, options.interval, True)
    elif options.each_row is None and not plan.extras:
        taken = plan.taken + (service.columns if service else [])
        require_requests(result.times, plan.columns, taken, options, result.doubts)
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
