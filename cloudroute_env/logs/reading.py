"""From the cells of the planned columns to the requests and their figures."""

from typing import Any

import numpy as np
import polars as pl

from cloudroute_env.support import SECONDS, Array, Floats, Ints, advise, write_time

from .abandonment import abandonment_rate
from .clock import Clock
from .counts import as_intervals, checked_interval
from .headings import Stage
from .one_pass import Pass
from .options import EACH_A_REQUEST
from .plan import Plan
from .questions import Rivals
from .service import ServiceReader, settle_unit
from .work import censored, drop_outliers, of_requests

_SHOWN_ROWS = 3


def _each_request_once(keys: Array, order: Any, durations: Floats | None) -> Ints:
    """The first row of each request, which gets the whole request's duration."""
    rows, keys = np.arange(len(keys))[order], keys[order]
    keys = np.where(keys == 0, rows.astype(np.uint64), keys)
    if durations is not None:
        durations[rows] = of_requests(keys, durations[rows])
    return rows[pl.Series(keys).is_first_distinct().to_numpy()]


def _require_one_row_each(keys: Array, name: str) -> None:
    """In a long log, a request's rows may lie too far apart for the sample."""
    keys = np.sort(keys)
    if np.mean((keys[1:] == keys[:-1]) & (keys[1:] > 0)) > 0.01:
        cause = f"a request seems to have several rows, with the same {name}"
        raise Rivals(cause, [{"id_column": name}, EACH_A_REQUEST])


class Reading:
    """The rows of a file of `size` bytes, in the order of their `times`, in seconds from the first.

    With `counts`, each stands for the requests in an `interval`. `about` has the choices that were
    made, `notes` what the user should know, and `doubts` what may make the times wrong.
    """

    durations: Floats | None = None  # NaN where a row has none.
    counts: Ints | None = None
    interval: float | None = None
    mean_duration: float | None = None  # In seconds, and so None if the unit is not known.
    abandonment_rate: float | None = None

    def __init__(self, plan: Plan, size: int) -> None:
        self._plan, self.notes, self.doubts = plan, plan.notes, plan.doubts
        cells, label, options = Pass(plan, size), plan.arrival.label, plan.options
        times, clock, timer = cells.clock.values(), Clock(plan.arrival, cells.clock), cells.timer
        numbers = {column: reader.values() for column, reader in cells.numbers.items()}
        tests = {f"{c.name} is not a number from 0 up": x >= 0 for c, x in numbers.items()}
        bad, self.bad_lines = cells.bad_rows({f"{label} is not a time": np.isfinite(times)} | tests)
        times[bad], self.bad_rows = np.nan, int(bad.sum())
        clock.check(times, plan.selection.table.standard.count is not None)
        durations = timer.values(cells.clock) if timer else np.empty(0)
        is_end = plan.time_is == "written" and not (np.diff(times) < 0).any()
        if (is_end or plan.time_is == "end") and timer and timer.form:
            times -= np.nan_to_num(durations)
            self.notes.append(f"{label} is when a request ended, so its duration is taken off.")
        elif plan.arrival.stage in (Stage.SERVING, Stage.END) or plan.time_is == "end":
            self.doubts.append(f"{label} comes after the arrival, and only stands in for it.")
        order = clock.in_order(times, cells.line, options.outliers, self.notes)
        if plan.identifier:
            order = _each_request_once(cells.keys.take(), order, durations if timer else None)
        elif plan.key:
            _require_one_row_each(cells.keys.take(), plan.key.name)
        self.times = times = times[order]
        if len(times) < 2 or times[0] == times[-1]:
            raise ValueError(f"a log needs requests at two different times at least, in {label}")
        self.about: dict[str, Any] = {"format": plan.selection.table.format, "time_column": label}
        self.about |= {"time_unit": cells.clock.unit, "time_form": clock.form}
        self.about |= {"first_time": clock.written(times[0]), "last_time": clock.written(times[-1])}
        times -= (first := float(times[0]))
        self._origin = cells.clock.origin + first
        self.clock = self._origin % SECONDS["d"] if cells.clock.is_dated else None
        self.columns = {name: numbers[column][order] for name, column in plan.extras.items()}
        counts = numbers[plan.count][order] if plan.count else None
        self.durations = durations[order] if timer else None
        shown = self._add_abandonment(cells, order)
        if timer and self.durations is not None:
            self._add_durations(timer, self.durations, cells.line[order], order, counts, shown)
        if plan.count and counts is not None:
            found = as_intervals(times, counts, plan.count, options, self.notes)
            self.times, self.counts, self.interval, form = found
            form = f"as {form} for intervals of {write_time(found[2])}"
            self.about |= {"count_column": plan.count.name, "count_form": form}
        elif options.interval:
            self.interval = checked_interval(times, options.interval, True)
        if steps := plan.selection.steps:
            self.notes.append(f"{steps:,} rows are steps of jobs, and are left out.")
        timed = self.durations if self.mean_duration else None
        known = {"requests": self.counts, "duration": timed}
        shown = {name: x for name, x in known.items() if x is not None} | shown
        self.first_rows = [  # As they were understood.
            {"time": clock.written(first + time, fine=True)}
            | {name: None if np.isnan(x[row]) else x[row].item() for name, x in shown.items()}
            for row, time in enumerate(self.times[:_SHOWN_ROWS])
        ]

    def _add_abandonment(self, cells: Pass, order: Any) -> dict[str, Array]:
        """Each row's wait and whether it gave up, if any did."""
        plan, is_served = self._plan, self.durations is not None and self.durations > 0
        if not (plan.outcomes and (gave_up := cells.codes.take()[order] > is_served).any()):
            return {}
        waits = np.full(len(gave_up), np.nan)
        for place, timer in enumerate(cells.waits):
            values = timer.values(cells.clock)[order]
            np.fmax(waits, values, out=waits, where=bool(timer.form) & (gave_up if place else True))
        wait = next(iter(plan.waits), None)
        self.abandonment_rate = abandonment_rate(plan.outcomes, gave_up, waits, wait, self.notes)
        return {"wait": waits, "gave_up": gave_up}

    def _add_durations(
        self,
        timer: ServiceReader,
        durations: Floats,
        lines: Array,
        order: Any,
        counts: Floats | None,
        outcomes: dict[str, Array],
    ) -> None:
        """A request counts as an arrival even if its duration is missing."""
        service, options, notes = timer.service, self._plan.options, self.notes
        name, missing, ages = service.name, np.isnan(durations), np.empty(0)
        if (gave_up := outcomes.get("gave_up")) is not None:  # Its 0 may stand for no service.
            durations[gave_up | ((durations == 0) & (durations[gave_up] == 0).any())] = np.nan
            missing &= ~gave_up
        if not (is_timed := (durations > 0).any()) or counts is not None:
            self.durations = None
        if not is_timed:
            if options.duration_column and gave_up is None:
                raise ValueError(f"{name} is 0 in every row, or has no cell that is a duration")
            return
        if counts is None and options.outliers != "keep":
            notes += drop_outliers(durations, lines, bool(timer.form), bool(options.outliers))
        if counts is None and timer.form and missing.any():
            starts = None if timer.starts is None else timer.starts[order] - self._origin
            ages = censored(self.times, durations, missing, starts)
        if counts is not None and options.duration_is != "total":
            durations = durations * counts
        work = durations.sum(where=(known := ~np.isnan(durations))) + ages.sum()
        served = float(np.count_nonzero(known) if counts is None else counts[known].sum()) or 1
        if timer.form:  # For exponential times, this has the greatest likelihood.
            self.mean_duration = float(work / served)
        else:
            settle_unit(service, work / served, served, self.times[-1], options, notes)
        self.about |= {"duration_column": name, "duration_form": timer.form or "in an unknown unit"}
        if len(ages):
            notes.append(
                f"{len(ages):,} jobs were still running, and count with their time so far."
            )
        if lacking := np.count_nonzero(missing) - len(ages):
            notes.append(f"{lacking:,} of the {len(known):,} rows have no usable {name}.")
        if (zeros := np.count_nonzero(durations == 0)) > 0.01 * len(durations) and counts is None:
            cause = f"{zeros:,} durations are 0. If those requests were never served, the mean is"
            mend = f", unless you use {advise({'gave_up': f'{name}=0'})}" if service.unit else ""
            notes.append(f"{cause} too low{mend}.")
        if service.may_include_waiting:
            notes.append(f"{name} may include waiting, and is then longer than the service.")
