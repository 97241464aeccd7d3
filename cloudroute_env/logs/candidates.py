"""Reading a log under each candidate for its rows and columns, and comparing the figures."""

import math
from collections.abc import Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from cloudroute_env.support import advise, rounded, write_time

from .formats.across import with_intervals_down
from .formats.detection import open_table
from .options import checked_options
from .plan import Plan
from .questions import Question, Rivals
from .reading import Reading
from .rows import Selection

_TOLERANCE = 0.01
_MOST_SHOWN, _MOST_BYTES = 36, 2**31  # A large file is read under fewer candidates.

Given = Mapping[str, Any]
Figures = tuple[int, float, float | None]  # The requests, the span and the mean service.


def _agree(one: Figures, other: Figures) -> bool:
    pairs = zip(one, other, strict=True)
    return all(math.isclose(a or 0, b or 0, rel_tol=_TOLERANCE) for a, b in pairs)


def _line(choice: Given, figures: Figures) -> str:
    requests, seconds, mean = figures
    service = f"a mean service of {write_time(mean)}" if mean else "no service time"
    return f"\n  - {requests:,} requests over {rounded(seconds, 5)} s, {service}: {advise(choice)}"


class Reader:
    def __init__(self, path: Path, names: Sequence[str], given: Given) -> None:
        self._names, self._given, self._size = names, given, path.stat().st_size
        opened = cache(partial(open_table, path))

        @cache
        def select(encoding: Any, sheet: Any, interval: Any, unit: Any, where: Any) -> Selection:
            return Selection(with_intervals_down(opened(encoding, sheet), interval, unit), where)

        self._select, self._failures = select, list[str]()
        self._first: Reading | None = None
        self._causes: dict[str, bool] = {}  # And whether each needs an answer.

    def _read(self, choice: Given) -> Figures:
        o = checked_options({**self._given, **choice})
        selection = self._select(o.encoding, o.sheet, o.interval, o.time_unit, o.where)
        reading = Reading(Plan(selection, self._names, o), self._size)
        self._first = self._first or reading
        requests = len(reading.times) if reading.counts is None else int(reading.counts.sum())
        return requests, float(reading.times[-1]) + (reading.interval or 0), reading.mean_duration

    def _outcomes(
        self, choice: Given, most: int, asked: tuple[str, ...] = ()
    ) -> list[tuple[Given, Figures]]:
        """The choice with each answer to its questions, as far as those give other figures."""
        try:
            return [(choice, self._read(choice))]
        except Question as raised:
            cause, is_rivalry = raised.cause, isinstance(raised, Rivals)
            answers = raised.choices if cause not in asked else []
        except ValueError as error:
            if not choice:
                raise
            self._failures.append(str(error))
            return []
        self._causes.setdefault(cause, False)
        found: list[tuple[Given, Figures]] = []
        tried = answers if len(answers) <= most else [*answers[: max(most - 1, 1)], answers[-1]]
        for answer in tried:
            outcomes = self._outcomes({**choice, **answer}, most // len(tried) + 1, (*asked, cause))
            new = [x for x in outcomes if not any(_agree(x[1], y[1]) for y in found)]
            # A candidate does not win only because a likelier one cannot be read.
            is_open = not is_rivalry or (answer is not tried[0] and bool(new))
            self._causes[cause] |= bool(outcomes) and is_open
            found += new if is_rivalry else outcomes
        return found

    def read(self) -> Reading:
        outcomes = self._outcomes({}, min(_MOST_SHOWN, _MOST_BYTES // (self._size + 1) + 2))
        if self._first is None:
            why = "".join(f", as then {failure}" for failure in self._failures[:1])
            raise ValueError(f"{next(iter(self._causes))}, and no option settles it{why}")
        if asked := [cause for cause, is_open in self._causes.items() if is_open]:
            lines = "".join(_line(*outcome) for outcome in outcomes[:_MOST_SHOWN])
            why = f" Another reading fails, as {self._failures[0]}." if self._failures else ""
            raise ValueError(f"{', and '.join(asked[:3])}.{why} Choose a reading:{lines}")
        return self._first
