"""Which moment of a row is the arrival. It is chosen on evidence, or else the user is asked.

The heading must name an arrival, or a time as such, and no other moment may come shortly before it.
"""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from cloudroute_env.support import Offer, Question

from .columns import Column, Stage, find_two
from .moments import Moment, day_of, has_calendar_parts

_DAY = 86_400


def named_moment(columns: Sequence[Column], moments: Sequence[Moment], name: str) -> Moment:
    """The moment that a user means by a heading, or by two as in "date+clock"."""
    named = find_two(columns, name, "+", " and ")
    if len(named) == 2:
        return Moment(*sorted(named, key=lambda column: column.kind != "clock"))
    column = named[0]
    if column.kind == "day":
        pairs = [moment for moment in moments if moment.day is column]
        return (
            choose_arrival(columns, pairs) if len(pairs) > 1 else next(iter(pairs), Moment(column))
        )
    if column.kind != "clock":
        return Moment(column)
    days = day_of(column, columns) or [other for other in columns if other.kind == "day"]
    if len(days) > 1:
        choices = [{"time_column": f"{day.name}+{column.name}"} for day in days]
        raise Question(f"several columns may hold the day of {name}", Offer(choices))
    return Moment(column, *days) if days else _without_day(Moment(column), columns)


def _without_day(moment: Moment, columns: Sequence[Column]) -> Moment:
    if moment.column.kind == "clock" and not moment.day and has_calendar_parts(columns):
        raise ValueError(
            f"{moment.label} holds times of day, and no column has their whole dates; "
            "add one with the day, the month and the year"
        )
    return moment


def _option(moment: Moment, moments: Sequence[Moment]) -> dict[str, Any]:
    has_twin = sum(other.column is moment.column for other in moments) > 1
    name = "+".join(c.name for c in moment.columns) if has_twin else moment.column.name
    needs_unit = moment.is_numeric and not (moment.has_date or moment.unit)
    return {"time_column": name} | ({"time_unit": "s"} if needs_unit else {})


def _ask(cause: str, choices: Sequence[Moment]) -> NoReturn:
    usable = [moment for moment in choices if not moment.is_constant] or choices
    options = [_option(moment, choices) for moment in usable[:8]]
    units = "and its own unit" if any("time_unit" in option for option in options) else ""
    raise Question(cause, Offer(options, "say which is the arrival with", units))


def _leads(one: Moment, other: Moment) -> np.ndarray:
    """How long before `other` `one` comes, in the first rows that have both."""
    leads = other.sample - one.sample
    return leads[np.isfinite(leads)] if one.has_date == other.has_date else leads[:0]


def _lead(one: Moment, other: Moment) -> float:
    leads = _leads(one, other)
    return float(np.median(leads)) if len(leads) else 0.0


def _are_twins(one: Moment, other: Moment) -> bool:
    """Whether two columns hold the same moments, with another precision or in another zone."""
    leads = _leads(one, other)
    if len(leads) < 2:
        return False
    says_zone = {"utc", "gmt", "local"} & {*one.column.heading.words, *other.column.heading.words}
    leads = leads - 900 * round(leads[0] / 900) * bool(
        says_zone or one.is_numeric != other.is_numeric
    )
    is_whole = any(not np.nan_to_num(each.sample % 1).any() for each in (one, other))
    return bool(abs(leads).max() < (1 if is_whole else 1e-3))


def _distinct(moments: Sequence[Moment]) -> list[Moment]:
    """One of each set of twins: that with the best heading, and then with the finest times."""
    kept: list[Moment] = []

    def order(moment: Moment) -> tuple[Stage, bool, int]:
        is_bare = moment.is_numeric and not moment.column.heading.names_a_time
        return moment.stage, is_bare, -len(np.unique(moment.sample))

    for moment in sorted(moments, key=order):
        if not any(_are_twins(moment, other) for other in kept):
            kept.append(moment)
    return kept


def _is_near(lead: float, moment: Moment) -> bool:
    """Whether two moments so far apart can belong to the same request."""
    return lead <= max(moment.span, 7 * _DAY)


def _may_belong(unsure: Moment, best: Moment) -> bool:
    """A column that stays near the times of its rows is a time too."""
    if not best.has_date:
        return unsure.is_numeric and best.stage is not Stage.ARRIVAL and not best.runs_in_order
    leads = abs(_leads(unsure, best))
    if not (len(leads) and unsure.is_numeric):  # Any clock is within a day of its row.
        return len(leads) > 0 and float(np.median(leads)) < 3600
    return _is_near(float(np.median(leads)), best)


def _rivals(best: Moment, others: Sequence[Moment]) -> list[Moment]:
    baselines = []
    for other in others:
        leads = _leads(other, best)
        is_earlier = len(leads) > 0 and (leads > 0).mean() > 0.1
        if other.stage > Stage.UNKNOWN:  # Its heading says that it is later, so it had better be.
            is_rival = 0 < _lead(other, best) <= 7 * _DAY and best.stage is not Stage.ARRIVAL
        elif other.has_date != best.has_date:  # They cannot be compared, so the headings decide.
            is_rival = other.stage is Stage.ARRIVAL or not other.is_sure
            is_rival |= other.stage <= best.stage and other.has_date
        elif other.stage is best.stage:
            is_rival = True
        elif is_earlier:
            is_rival = _is_near(float(np.median(leads)), best) and best.stage is not Stage.ARRIVAL
            is_rival |= other.stage is Stage.START and best.stage is Stage.ARRIVAL
        else:  # A moment long before the start may be that of an account, say, and not of the job.
            is_far = len(leads) > 0 and not _is_near(-float(np.median(leads)), other)
            is_rival = is_far and best.stage is Stage.CREATION
        if is_rival:
            baselines.append(other)
    return baselines


def choose_arrival(columns: Sequence[Column], moments: Sequence[Moment]) -> Moment:
    unsure, moments = [m for m in moments if not m.is_sure], [m for m in moments if m.is_sure]
    if not moments:
        return unsure[0] if len(columns) == len(unsure) == 1 else _without_times(columns)
    dated = [m for m in moments if m.has_date and m.stage <= Stage.UNKNOWN]
    # A plain number under a general heading is more often a duration than a second clock.
    likely = [m for m in moments if m.has_date or m.stage is Stage.ARRIVAL or not dated]
    best, *others = _distinct(likely)
    others += [other for other in unsure if _may_belong(other, best)]
    if best.stage > Stage.UNKNOWN:
        _ask("no column plainly holds arrivals, only later times", [best, *others])
    baselines = _rivals(best, [other for other in others if other.stage < Stage.LATER])
    if best.stage is Stage.UNKNOWN:
        baselines += [m for m in moments if m not in likely and m.runs_in_order]
    if baselines:
        _ask("several columns hold times", sorted([best, *baselines], key=lambda m: _lead(best, m)))
    _require_readable(columns, best)
    if doubt := _doubt(best, others, columns):
        _ask(doubt, [best])
    return _without_day(best, columns)


def _doubt(best: Moment, others: Sequence[Moment], columns: Sequence[Column]) -> str | None:
    """Why the best moment may not be the arrival, although it has no alternative."""
    if best.stage is Stage.UNKNOWN and best.has_date and best.column.heading.is_length_of_time:
        return f"{best.label} seems to be a later time than the arrival"
    waits = [c.name for c in columns if c.heading.is_waiting_time and c.kind != "text"]
    # The start is that of the wait if the service has a time of its own, or if rows are intervals.
    is_first = any(other.stage is Stage.SERVING for other in others)
    is_first |= any(column.heading.counts_requests for column in columns)
    if best.stage is Stage.START and waits and not is_first:
        return f"{best.label} may be the end of the wait in {waits[0]}, and no arrival"
    if best.is_numeric and not best.has_date and has_calendar_parts(columns):
        return None if best.runs_in_order else f"{best.label} may be a duration or a time of day"
    return None


def _require_readable(columns: Sequence[Column], best: Moment | None) -> None:
    """The arrivals may be in a column whose dates have a form that is not read."""
    for column in columns:
        heading = column.heading
        is_likelier = best is None or heading.stage < best.stage
        if (
            column.kind == "text"
            and heading.names_a_time
            and is_likelier
            and column.share(r"\d\D+\d+\D+\d") > 0.5
        ):
            cause = (
                f"{column.name} has times such as {column.labels[0][:60]!r}, which cannot be read"
            )
            if best:
                _ask(cause, [best])
            raise ValueError(f"{cause}; write them as in 2024-03-15 09:00:00")


def _without_times(columns: Sequence[Column]) -> Moment:
    """Whole days will do for a table of counts."""
    days = [Moment(column) for column in columns if column.kind == "day"]
    if len(days) == 1 and any(column.heading.counts_requests for column in columns):
        return days[0]
    _require_readable(columns, None)
    numbers = [
        Moment(column)
        for column in columns
        if column.kind == "number"
        and not (column.heading.is_length_of_time or column.heading.is_attribute)
        and not column.heading.may_count
        and len(column.labels) > 1
    ]
    if not days + numbers:
        listed = ", ".join(column.name for column in columns[:30])
        raise ValueError(f"no column holds the times of arrivals; the columns are {listed}")
    _ask("no column plainly holds dates and times", days + numbers)
