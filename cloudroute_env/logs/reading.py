"""From the cells of the planned columns to the requests and their figures."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from cloudroute_env.support import SECONDS, Array, Bools, Floats, Ints, advise, plural, write_time

from .abandonment import abandonment_rate
from .cells.dates import Dates
from .cells.zones import changed_clocks
from .counts import as_intervals, checked_interval
from .headings import Length, Stage
from .one_pass import Pass
from .options import Question
from .plan import Plan
from .service import settle_unit

_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
_SHOWN_ROWS = 3
_LEAST_ROWS = 20  # Among fewer, one row may carry most of the work or of the span by chance.
_OUTLIERS = [{"outliers": "drop"}, {"outliers": "keep"}]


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
    columns: dict[str, Floats]
    durations: Floats | None = None  # NaN where a row has none.
    counts: Ints | None = None
    interval: float | None = None
    mean_duration: float | None = None  # In seconds, and so None if the unit is not known.
    abandonment_rate: float | None = None
    clock: float | None = None  # The time of day of the first row, in seconds.
    first_rows: list[dict[str, Any]] = field(default_factory=list)  # As they were understood.


def read_planned(plan: Plan, size: int) -> Reading:
    """The file has `size` bytes."""
    cells, label, notes = Pass(plan, size), plan.arrival.label, plan.notes
    times, clock = cells.clock.values(), cells.clock
    numbers = {column: reader.values() for column, reader in cells.numbers.items()}
    tests = {f"{c.name} is not a number from 0 up": values >= 0 for c, values in numbers.items()}
    bad, bad_lines = cells.bad_rows({f"{label} is not a time": np.isfinite(times)} | tests)
    times[bad] = np.nan
    _check_clock(plan, cells, times)
    durations = cells.timer.values(clock) if cells.timer else None
    is_end = plan.time_is == "end" or (plan.time_is == "written" and not (np.diff(times) < 0).any())
    if is_end and cells.timer and cells.timer.form and durations is not None:
        times -= np.nan_to_num(durations)
        notes.append(f"{label} is when a request ended, so its duration is taken off.")
    elif plan.arrival.stage in (Stage.SERVING, Stage.END) or plan.time_is == "end":
        plan.doubts.append(f"{label} comes after the arrival, and only stands in for it.")
    order = _in_order(plan, cells, times, bad)
    if plan.identifier:
        order, durations = _each_request_once(cells.keys.take(), order, durations)
    times = times[order]
    if len(times) < 2 or times[0] == times[-1]:
        raise ValueError(f"a log needs requests at two different times at least, in {label}")
    about = {"format": plan.selection.table.format, "time_column": label, "time_unit": clock.unit}
    about["time_form"] = _time_form(plan, cells)
    about["first_time"], about["last_time"] = (_written(plan, cells, times[k]) for k in (0, -1))
    origin = float(times[0])
    times -= origin
    extras = {name: numbers[column][order] for name, column in plan.extras.items()}
    result = Reading(times, about, notes, plan.doubts, int(bad.sum()), bad_lines, extras)
    result.clock = (clock.origin + origin) % SECONDS["d"] if clock.is_dated else None
    durations = None if durations is None else durations[order]
    shown = _add_abandonment(result, plan, cells, order, durations)
    counts = numbers[plan.count][order] if plan.count else None
    if durations is not None:
        starts = cells.timer and cells.timer.starts
        starts = None if starts is None else starts[order] - clock.origin - origin
        _add_durations(result, plan, cells, durations, counts, starts, shown.get("gave_up"))
    _add_intervals(result, plan, counts)
    known = {"requests": result.counts, "duration": result.mean_duration and result.durations}
    shown = {name: values for name, values in known.items() if values is not None} | shown
    for row, time in enumerate(result.times[:_SHOWN_ROWS]):
        own = {name: None if np.isnan(x[row]) else x[row].item() for name, x in shown.items()}
        result.first_rows.append({"time": _written(plan, cells, origin + time, fine=True)} | own)
    return result


def _check_clock(plan: Plan, cells: Pass, times: Floats) -> None:
    """Clock times without a date must be in order, and local times must not meet a change."""
    arrival, clock = plan.arrival, cells.clock
    if not (arrival.has_date or arrival.is_numeric or plan.selection.table.standard.count):
        steps = np.diff(times[np.isfinite(times)])
        is_rising = 2 * np.count_nonzero(steps >= 0) >= len(steps)
        if (steps < -3600).any() if is_rising else (steps > 3600).any():
            raise ValueError(
                f"{arrival.label} holds times of day that run backwards, so they may be from "
                "several days; add a column with the date"
            )
    if arrival.has_date and not clock.is_zoned and (found := changed_clocks(times, clock.origin)):
        cause = f"the clocks seem to change for daylight saving on {found[1]}, as in {found[0]}"
        raise Question(cause, [{"time_zone": found[0]}, {"time_zone": "UTC"}])


def _in_order(plan: Plan, cells: Pass, times: Floats, bad: Bools) -> Any:
    """An index of the good rows by time. For a clean log it is a slice, which copies nothing."""
    order: Any = slice(None)
    if bad.any() or (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")[: np.count_nonzero(~bad)]
    while len(ordered := times[order]) >= _LEAST_ROWS and plan.options.outliers != "keep":
        few = len(ordered) // 200 + 1
        gaps = np.append(np.diff(ordered[: few + 1]), np.diff(ordered[-few - 1 :]))
        if gaps[widest := gaps.argmax()] <= (ordered[-1] - ordered[0]) / 2:
            break
        rows = np.arange(len(times))[order]
        is_first, cut = widest < few, widest + 1 if widest < few else widest - 2 * few
        row = rows[cut - 1 if is_first else cut]
        found = f"{_written(plan, cells, times[row])} in line {cells.line[row]:,}"
        cause = f"the time {found} lies {write_time(gaps[widest])} from most of the others"
        if not plan.options.outliers:
            raise Question(cause, _OUTLIERS)
        order = rows[cut:] if is_first else rows[:cut]
        plan.notes.append(f"{plural(len(rows) - len(order), 'row')} left out, as {cause}.")
    return order


def _each_request_once(keys: Array, order: Any, durations: Floats | None) -> tuple[Ints, Any]:
    """A request has its first row's time, and the sum of its durations unless all repeat one."""
    rows = np.arange(len(keys))[order]
    keys = np.where(keys == 0, np.arange(len(keys), dtype=np.uint64), keys)[rows]
    if durations is not None:
        frame = pl.DataFrame({"key": keys, "leg": durations[rows]}, nan_to_null=True)
        legs = pl.col("leg")
        are_copies = frame.select((legs.max() == legs.min()).over("key").all()).item()
        whole = legs.max() if are_copies else pl.when(legs.count() > 0).then(legs.sum())
        durations[rows] = frame.select(whole.over("key")).to_series().to_numpy()
    return rows[pl.Series(keys).is_first_distinct().to_numpy()], durations


def _written(plan: Plan, cells: Pass, time: float, fine: bool = False) -> str:
    """A `fine` time has the fraction of its second."""
    seconds = cells.clock.origin + float(time)
    if not cells.clock.is_dated:
        return f"{seconds:,.6g} s" if abs(seconds) < 1e5 else f"{seconds:,.0f} s"
    text = str(np.datetime64(round(seconds * 1e3), "ms")).replace("T", " ")
    text = text.removesuffix(".000") if fine else text[:-4]
    return (text if plan.arrival.has_date else text[11:]) + (" UTC" if cells.clock.is_zoned else "")


def _time_form(plan: Plan, cells: Pass) -> str:
    if not isinstance(clock := cells.clock, Dates):
        return f"in {clock.unit}{' since 1970' if clock.is_dated else ''}"
    if not plan.arrival.has_date:
        return "as times of one day"
    return f"as dates with the {_FIRST[clock.order]} first" if clock.had_choice else "as dates"


def _add_abandonment(
    result: Reading, plan: Plan, cells: Pass, order: Any, durations: Floats | None
) -> dict[str, Array]:
    if not plan.outcomes:
        return {}
    gave_up = cells.codes.take()[order] > (0 if durations is None else durations > 0)
    if not gave_up.any():
        return {}
    waits = np.full(len(gave_up), np.nan)
    for place, timer in enumerate(cells.waits):
        values = timer.values(cells.clock)[order]
        np.fmax(waits, values, out=waits, where=bool(timer.form) & (gave_up if place else True))
    wait = next(iter(plan.waits), None)
    result.abandonment_rate = abandonment_rate(plan.outcomes, gave_up, waits, wait, result.notes)
    return {"wait": waits, "gave_up": gave_up}


def _still_running(
    times: Floats, durations: Floats, missing: Bools, starts: Floats | None
) -> Floats:
    """How long each job had run when the log was cut.

    A job that lacks only its end is running. Without `starts`, the rows that lack a duration must
    also be later than chance would make them. None is far older than the longest that has ended.
    """
    if starts is None:
        share, ages = missing.mean(), times[-1] - times[missing]
        error = times.std() * np.sqrt((1 - share) / max(len(ages), 1))
        ages = (
            ages if len(ages) and times[missing].mean() > times.mean() + 2.5 * error else ages[:0]
        )
    else:
        ages = max(times[-1], np.nanmax(times + durations), *starts[missing]) - starts[missing]
    return ages[ages <= 2 * np.nanmax(durations)]


def _add_durations(
    result: Reading,
    plan: Plan,
    cells: Pass,
    durations: Floats,
    counts: Floats | None,
    starts: Floats | None,
    gave_up: Bools | None,
) -> None:
    """A request counts as an arrival even if its duration is missing."""
    assert cells.timer is not None
    service, form, notes, options = (
        cells.timer.service,
        cells.timer.form,
        result.notes,
        plan.options,
    )
    name, missing = service.name, np.isnan(durations)
    if gave_up is not None:  # If any of them has a 0, that is how this log writes no service.
        durations[gave_up | ((durations == 0) & (durations[gave_up] == 0).any())] = np.nan
        missing &= ~gave_up
    if not (durations > 0).any():
        if options.duration_column and gave_up is None:
            raise ValueError(f"{name} is 0 in every row, or has no cell that is a duration")
        return
    known = ~np.isnan(durations)
    while counts is None and known.sum() >= _LEAST_ROWS and options.outliers != "keep":
        longest = durations == (most := np.nanmax(durations))
        if (
            most * longest.sum() <= durations.sum(where=known) / 2
            or longest.sum() > len(known) // 200 + 1
        ):
            break
        cause = (
            f"the longest {name}, {write_time(most) if form else f'{most:,}'}, is most of the work"
        )
        if not options.outliers:
            raise Question(f"{cause}; it is that of request {longest.argmax() + 1:,}", _OUTLIERS)
        notes.append(f"One duration is left out, as {cause}.")
        durations[longest], known[longest] = np.nan, False
    work, served = durations.sum(where=known), np.count_nonzero(known)
    if counts is None:
        result.durations = durations
    else:
        work = work if options.duration_is == "total" else (durations * counts).sum(where=known)
        served = counts.sum(where=known) + 1e-300
    running = (
        _still_running(result.times, durations, missing, starts)
        if form and missing.any() and counts is None
        else durations[:0]
    )
    mean, span = float((work + running.sum()) / served), float(result.times[-1])
    if not form:
        requests = len(durations) if counts is None else counts.sum()
        settle_unit(service, mean, requests / span, span, bool(options.duration_column), notes)
    result.about |= {"duration_column": name, "duration_form": form or "in an unknown unit"}
    result.mean_duration = mean if form else None
    if len(running):
        notes.append(
            f"The time so far of {len(running):,} jobs that were still running is counted."
        )
    if lacking := np.count_nonzero(missing) - len(running):
        notes.append(f"{lacking:,} of the {len(known):,} rows have no usable {name}.")
    if (zeros := np.count_nonzero(durations == 0)) > 0.01 * len(durations) and counts is None:
        offer = (
            f" Then use {advise({'gave_up': f'{name}=0'})}."
            if service.columns[0].kind == "number" and service.column
            else ""
        )
        notes.append(
            f"{zeros:,} durations are 0. If those requests were never served, the mean is too low.{offer}"
        )
    if service.length is not Length.SERVICE and (
        service.column or service.ends[0].stage is not Stage.START
    ):
        notes.append(f"{name} may include waiting, and is then longer than the service.")


def _add_intervals(result: Reading, plan: Plan, counts: Floats | None) -> None:
    options, arrival = plan.options, plan.arrival
    if plan.selection.steps:
        result.notes.append(f"{plan.selection.steps:,} rows are steps of jobs, and are left out.")
    if arrival.is_numeric and not arrival.has_date:
        for day in (c.name for c in plan.selection.columns if c.kind == "day"):
            result.doubts.append(
                f"{day} is not used. If {arrival.label} begins again each day, the rate is wrong."
            )
    if plan.count and counts is not None:
        if result.columns:
            cause = f"the rows count requests in {plan.count.name}, so no request has its own"
            raise ValueError(f"{cause} {next(iter(result.columns))}")
        found = as_intervals(result.times, counts, plan.count, options, result.notes)
        result.times, result.counts, result.interval, form = found
        form = f"as {form} for intervals of {write_time(found[2])}"
        result.about |= {"count_column": plan.count.name, "count_form": form}
    elif options.interval:
        result.interval = checked_interval(result.times, options.interval, True)
    is_served_later = plan.service and plan.service.ends and plan.service.ends[0] != arrival
    if arrival.stage is Stage.START and not (
        options.time_column
        or is_served_later
        or plan.count
        or plan.selection.table.standard.arrival
    ):
        result.doubts.append(
            f"The log has no earlier time than {arrival.label}. If requests waited before that, "
            "their arrivals were burstier than it shows."
        )
