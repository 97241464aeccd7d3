"""Requests that abandoned before they were served, and the patience that their waits show."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from cloudroute_env.support import Bools, Floats, advise, write_time

from .columns import Column
from .headings import WAIT, Length, Stage
from .moments import Moment
from .options import NOBODY
from .questions import Rivals
from .rows import MOST_LABELS, conditions, text_of
from .service import Service

_SURELY = r"(?i)^(\w+[ _-])?(abandon|reneg|gave[ _-]?up|lwbs|left[ _-]without|unanswered)"
_NOT, _NO_ANSWER = r"(?i)^(not|no|non|never)[ _-]", r"(?i)^not?[ _-]?answer"
# These also end calls and jobs that were served, so they count only in rows without a service.
_PERHAPS = r"(?i)(\b|_)(h[au]ng|lost|missed|left|cancel|drop|time[d _-]*out|expire|abort|busy)"
_YES, _NO = r"(?i)^(1(\.0)?|y|yes|t|true)$", r"(?i)^(0(\.0)?|n|no|f|false)$"
_OUTCOMES = {"outcome", "status", "result", "disposition", "state"}
_FIRST_WAITS = WAIT - {"asa"} | {"duration", "to", "before", "spent"}


class GivingUp(NamedTuple):
    """The `code` of a row is 2 if it surely abandoned, and 1 if it did unless it was served."""

    columns: Sequence[Column]
    code: pl.Expr


def _outcomes_in(column: Column) -> GivingUp | None:
    cells, topic = text_of(column.number), column.heading.topic - {"is", "was", "flag"}
    if column.labels and column.share(f"{_YES}|{_NO}") == 1:
        if re.search(_SURELY, " ".join(topic)) and len(topic) == 1:
            return GivingUp([column], 2 * cells.str.contains(_YES))
        if topic in ({"answered"}, {"served"}):
            return GivingUp([column], 2 * cells.str.contains(_NO))
    if column.kind != "text" or len(column.labels) > MOST_LABELS:
        return None
    surely = cells.str.contains(_SURELY) & ~cells.str.contains(_NOT) | cells.str.contains(
        _NO_ANSWER
    )
    return GivingUp([column], pl.when(surely).then(2).otherwise(cells.str.contains(_PERHAPS)))


def waits_in(columns: Sequence[Column], arrival: Moment, service: Service | None) -> list[Service]:
    """Where a row's wait is. Any after the first are for those that abandoned."""
    taken = [*arrival.columns, *(service.columns if service else ())]
    timed = [c for c in columns if c.kind in ("number", "duration", "clock") and c not in taken]
    timed = [c for c in timed if c.heading.names_a_time or c.heading.topic - {"queue", "q"}]
    first = [c for c in timed if c.heading.has(WAIT) and c.heading.topic <= _FIRST_WAITS]
    if len(first) == 1:
        later = [c for c in timed if "abandon" in c.heading.words and c.heading.names_a_time]
        return [Service.of(column) for column in first + later]
    if not first and service and service.ends and service.ends[0] != arrival:
        return [Service(Length.OTHER, ends=(arrival, end)) for end in service.ends]
    return []


def _require_served(columns: Sequence[Column], service: Column, wait: Column) -> None:
    """Ask about a label, in whatever language, whose rows have a wait and no service."""
    is_served, has_waited = (
        c.sample.str.contains("[1-9]").fill_null(False).to_numpy() & (c.codes >= 0)
        for c in (service, wait)
    )
    for column in (c for c in columns if c.kind == "text" and 1 < len(c.labels) <= MOST_LABELS):
        for code, label in enumerate(column.labels):
            rows = column.codes == code
            is_left = rows.sum() > 1 and is_served[rows].mean() <= 0.05
            if is_left and has_waited[rows].mean() > 0.5 and is_served[~rows].mean() > 0.9:
                cause = f"the rows whose {column.name} is {label!r} have a wait and no service"
                raise Rivals(cause, [{"gave_up": f"{column.name}={label}"}, {"gave_up": NOBODY}])


def require_no_zeros(service: Service) -> None:
    """Ask about durations of 0, if there are far more of them than rounding would give."""
    zeros, column = service.sample == 0, service.column
    if column and zeros.sum() >= max(3, 0.02 * len(zeros)) and not zeros.all():
        is_fine = column.kind != "number" or np.nanmean(column.numbers) > 20
        if is_fine and zeros.sum() > (service.sample[~zeros] < service.mean / 10).sum():
            cause = f"the rows whose {column.name} is 0 may never have been served"
            marked = f"{column.name}={column.sample[int(zeros.argmax())]}"
            raise Rivals(cause, [{"gave_up": marked}, {"gave_up": NOBODY}])


def choose_outcomes(
    columns: Sequence[Column], service: Service | None, waits: list[Service], given: Sequence[str]
) -> GivingUp | None:
    if given:
        tests = {} if given == (NOBODY,) else conditions([c.name for c in columns], given)
        marked = [columns[number] for number, _ in tests]
        return GivingUp(marked, 2 * pl.all_horizontal(tests.values())) if tests else None
    found = []
    for outcomes in filter(None, map(_outcomes_in, columns)):
        (column,) = outcomes.columns
        code = column.sample.to_frame(str(column.number)).select(outcomes.code.max()).item() or 0
        is_named = column.heading.has(_OUTCOMES)
        if code + is_named + bool(waits) >= 2:
            found.append((code, is_named, -column.number, outcomes))
    if waits and waits[0].column and service and service.column and not any(x[0] for x in found):
        _require_served(columns, service.column, waits[0].column)
    if not found and waits and service and service.ends and service.ends[0].stage is Stage.SERVING:
        return GivingUp([service.ends[0].column], pl.lit(1))  # It ends, and was not answered.
    return max(found)[-1] if found else None


def abandonment_rate(
    outcomes: GivingUp, gave_up: Bools, waits: Floats, wait: Service | None, notes: list[str]
) -> float | None:
    """The maximum-likelihood estimate for exponential deadlines to the beginning of service."""
    known, names = np.isfinite(waits), " and ".join(column.name for column in outcomes.columns)
    found = (
        f"Going by {names}, {gave_up.sum():,} of the {len(gave_up):,} requests abandoned. "
        "They count as arrivals, but not towards the service time."
    )
    if wait and min(known.mean(), known[gave_up].mean()) >= 0.9 and (total := waits[known].sum()):
        who = "All" if known.all() else f"Only {known.sum():,} have a readable wait, and those"
        notes.append(f"{found} {who} waited {write_time(total)} together, going by {wait.name}.")
        return np.count_nonzero(gave_up & known) / float(total)
    notes.append(f"{found} Their patience needs the waits of all requests.")
    if wait and wait.column and not known.any():
        units = ("s", "ms", "min") if wait.needs_unit else ("mm:ss", "hh:mm")
        notes.append(f"For their unit, use {advise(*({'wait_unit': unit} for unit in units))}.")
    return None
