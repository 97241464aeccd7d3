"""Requests that abandoned before they were served, and the patience that their waits show."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from cloudroute_env.support import Advice, Bools, Floats, Offer, Question, write_time

from .cells.batches import Gathered
from .cells.dates import Dates
from .cells.numbers import Stamps
from .columns import Column, Stage
from .moments import Moment
from .options import NOBODY, ReadingOptions
from .rows import MOST_LABELS, Notes, conditions, text_of
from .service import Service, ServiceReader, choose_service

_SURELY = r"(?i)^(\w+[ _-])?(abandon|reneg|gave[ _-]?up|lwbs|left[ _-]without|unanswered)"
_NOT = r"(?i)^(not|no|non|never)[ _-]"
# These also end calls and jobs that were served, so they count only in rows without a service.
_PERHAPS = (
    r"(?i)(\b|_)(h[au]ng|lost|missed|left|cancel|drop|time[d _-]*out|expire|abort|no.?answer)"
)
_YES, _NO = r"(?i)^(1(\.0)?|y|yes|t|true)$", r"(?i)^(0(\.0)?|n|no|f|false)$"
_OUTCOMES = {"outcome", "status", "result", "disposition", "state"}
_WAITS = {"wait", "waiting", "waited", "queue", "queueing", "queuing", "q", "delay"}
_FIRST_WAITS = _WAITS | {"duration", "to", "answer", "before", "spent"}


def _marks(column: Column) -> tuple[pl.Expr, pl.Expr] | None:
    """For a column that may hold outcomes, the rows that surely abandoned, and that perhaps did."""
    cells, topic = text_of(column.number), column.heading.topic - {"is", "was", "flag"}
    if column.labels and column.share(f"{_YES}|{_NO}") == 1:
        if re.search(_SURELY, " ".join(topic)) and len(topic) == 1:
            return cells.str.contains(_YES), pl.lit(False)
        if topic in ({"answered"}, {"served"}):
            return cells.str.contains(_NO), pl.lit(False)
    if column.kind == "text" and len(column.labels) <= MOST_LABELS:
        surely = cells.str.contains(_SURELY) & ~cells.str.contains(_NOT)
        return surely, cells.str.contains(_PERHAPS)
    return None


def _outcome_column(columns: Sequence[Column], has_waits: bool) -> Column | None:
    """One that marks some of the first rows or, beside waits, one that is called an outcome."""
    found = {}
    for column in columns:
        if marks := _marks(column):
            rows = column.sample.to_frame(str(column.number))
            surely, perhaps = rows.select(a=marks[0].any(), b=marks[1].any()).row(0)
            is_named = bool(_OUTCOMES & column.heading.topic) or column.share(_YES + "|" + _NO) == 1
            if surely or (is_named and (perhaps or has_waits)) or (perhaps and has_waits):
                found[column] = surely, perhaps, is_named
    return max(found, key=found.__getitem__, default=None)


def _waits(columns: Sequence[Column], arrival: Moment, service: Service | None) -> list[Service]:
    """Where a row's wait is. Any after the first are for those that abandoned."""
    taken = [*arrival.columns, *(service.columns if service else ())]
    timed = [c for c in columns if c.kind in ("number", "duration", "clock") and c not in taken]
    timed = [c for c in timed if c.heading.names_a_time or c.heading.topic - {"queue", "q"}]
    first = [c for c in timed if c.heading.is_length_of_time and c.heading.topic <= _FIRST_WAITS]
    first = [c for c in first if c.heading.topic & {*_WAITS, "answer"}]
    if len(first) == 1:
        later = [c for c in timed if "abandon" in c.heading.words and c.heading.names_a_time]
        return [Service(0, column) for column in first + later]
    if not first and service and service.start and service.start != arrival:
        return [Service(0, None, arrival, end) for end in (service.start, service.end)]
    return []


def _require_served(columns: Sequence[Column], service: Column, wait: Column) -> None:
    """Ask about a label, in whatever language, whose rows have a wait and no service."""
    is_served, has_waited = (
        c.sample.str.contains("[1-9]").fill_null(False).to_numpy() & (c.codes >= 0)
        for c in (service, wait)
    )
    for column in columns:
        for code, label in enumerate(column.labels[:MOST_LABELS] * (column.kind == "text")):
            rows = column.codes == code
            if (rows.sum() < 2 or rows.all()) or is_served[rows].mean() > 0.05:
                continue
            if has_waited[rows].mean() > 0.5 and is_served[~rows].mean() > 0.9:
                raise Question(
                    f"the rows whose {column.name} is {label!r} have a wait and no service",
                    Offer([{"gave_up": f"{column.name}={label}"}], after="if they abandoned"),
                    Offer([{"gave_up": NOBODY}], after="if they did not"),
                )


class GivingUp:
    """Reads which rows abandoned and how long all waited. It has no `columns` if none can have."""

    def __init__(
        self,
        columns: Sequence[Column],
        moments: Sequence[Moment],
        arrival: Moment,
        service: Service | None,
        options: ReadingOptions,
    ) -> None:
        named = options.wait_column and choose_service(
            columns, moments, arrival, options.wait_column, False, []
        )
        waits = [named] if named else _waits(columns, arrival, service)
        self.columns: list[Column] = []
        self._marks, self._found = (pl.lit(False), pl.lit(False)), Gathered(np.uint8)
        if options.gave_up and options.gave_up != (NOBODY,):
            tests = conditions([column.name for column in columns], options.gave_up)
            self.columns = [columns[number] for number, _ in tests]
            self._marks = pl.all_horizontal(tests.values()), pl.lit(False)
        elif not options.gave_up:
            outcome = _outcome_column(columns, bool(waits))
            if outcome and (marks := _marks(outcome)):
                self.columns, self._marks = [outcome], marks
            elif waits and service and service.start and service.start.stage is Stage.SERVING:
                self.columns = service.start.columns[-1:]  # A call that ends and was not answered.
                self._marks = pl.lit(False), pl.lit(True)
            is_marked = outcome and self._codes(outcome.sample.to_frame(str(outcome.number))).any()
            if not is_marked and waits and waits[0].column and service and service.column:
                _require_served(columns, service.column, waits[0].column)
        self._names = " and ".join(column.name for column in self.columns)
        # A wait without a unit is written as the durations are, unless those name their own.
        shared = None if service and service.unit else options.duration_unit or "s"
        self._timers = {
            wait: ServiceReader(
                wait,
                arrival,
                replace(
                    options,
                    duration_unit=options.wait_unit or wait.unit or shared,
                    duration_column=None,
                ),
            )
            for wait in (waits if self.columns else ())
        }
        self.columns += [column for wait in self._timers for column in wait.columns]

    def _codes(self, rows: pl.DataFrame) -> np.ndarray:
        code = pl.when(self._marks[0]).then(2).when(self._marks[1]).then(1).otherwise(0)
        return rows.with_columns(code=code)["code"].to_numpy()

    def add(self, rows: pl.DataFrame) -> None:
        if self.columns:
            self._found.add(self._codes(rows))
        for timer in self._timers.values():
            timer.add(rows)

    def rows(self, order: slice | np.ndarray, durations: Floats | None) -> Bools | None:
        """Those that abandoned, or None if none did."""
        if not self.columns:
            return None
        codes = self._found.take()[order]
        gave_up = codes > (0 if durations is None else durations > 0)
        return gave_up if gave_up.any() else None

    def waits(self, clock: Dates | Stamps, order: slice | np.ndarray, gave_up: Bools) -> Floats:
        """NaN where a row has none, or where its unit is not known."""
        waits = np.full(len(gave_up), np.nan)
        for place, timer in enumerate(self._timers.values()):
            values = timer.values(clock)[order]
            if timer.form:
                np.fmax(waits, values, out=waits, where=gave_up if place else True)
        return waits

    def abandonment_rate(self, gave_up: Bools, waits: Floats, notes: Notes) -> float | None:
        """The maximum-likelihood estimate for exponential deadlines to the beginning of service."""
        known, count = np.isfinite(waits), np.count_nonzero(gave_up)
        found = (
            f"Going by {self._names}, {count:,} of the {len(gave_up):,} requests abandoned. "
            "They count as arrivals, but not towards the service time."
        )
        if min(known.mean(), known[gave_up].mean()) >= 0.9 and (total := waits[known].sum()) > 0:
            waited = next(iter(self._timers)).name
            who = "All" if known.all() else f"Only {known.sum():,} have a readable wait, and those"
            notes.append(f"{found} {who} waited {write_time(total)} together, going by {waited}.")
            return np.count_nonzero(gave_up & known) / float(total)
        unclear = [wait for wait, timer in self._timers.items() if not timer.form]
        is_clock = unclear and unclear[0].columns[0].kind == "clock"
        units = ["mm:ss", "hh:mm"] if is_clock else ["s", "ms", "min"]
        offer = Offer([{"wait_unit": unit} for unit in units], "for their unit, use")
        notes.append(
            Advice(
                f"{found} Their patience needs the waits of all requests.", [offer] * bool(unclear)
            )
        )
        return None
