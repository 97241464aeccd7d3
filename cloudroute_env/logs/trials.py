"""Reading a log, and trying every option that a refusal or a note suggests before it is shown."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from cloudroute_env.support import Advice, Offer, Question

from .formats.across import with_intervals_down
from .formats.detection import open_table
from .one_pass import Plan
from .options import checked_options
from .reading import Reading, read_planned
from .rows import Selection

_WHOLE_BYTES = 1_000_000  # A larger file is tried on its first rows.
_FIRST_ROWS = 2000
_DEEPEST = 2  # How many further questions one suggestion may have to settle.
_MOST_ANSWERS = 3  # That are shown to each further question.
_MOST_TRIALS = 60

Given = Mapping[str, Any]


class Reader:
    def __init__(self, path: Path, names: Sequence[str], given: Given) -> None:
        self._names, self._given, self._size = names, given, path.stat().st_size
        opened = cache(partial(open_table, path))

        @cache
        def select(encoding: Any, sheet: Any, interval: Any, unit: Any, where: Any) -> Selection:
            return Selection(with_intervals_down(opened(encoding, sheet), interval, unit), where)

        self._select, self._trials, self._failures = select, 0, list[str]()

    def _plan(self, choice: Given) -> Plan:
        """Most trials have the same rows, whose first ones are then surveyed only once."""
        o = checked_options({**self._given, **choice})
        return Plan(
            self._select(o.encoding, o.sheet, o.interval, o.time_unit, o.where), self._names, o
        )

    def _try(self, choice: Given) -> None:
        plan, is_whole = self._plan(choice), self._size <= _WHOLE_BYTES
        try:
            read_planned(plan, self._size, None if is_whole else _FIRST_ROWS)
        except Question:
            if is_whole:  # Otherwise later rows may settle it, as they do the order in a date.
                raise

    def _completed(self, choice: Given, asked: tuple[str, ...] = ()) -> Iterator[Given]:
        """The choice if it works, or else with the answers to the questions that it leads to."""
        self._trials += 1
        try:
            self._try(choice)
        except Question as question:
            answers = [each for offer in question.offers for each in offer.choices]
            found = 0
            is_new = question.cause not in asked and len(asked) < _DEEPEST
            for answer in answers if is_new else ():
                if found < _MOST_ANSWERS and self._trials < _MOST_TRIALS:
                    for whole in self._completed({**choice, **answer}, (*asked, question.cause)):
                        found += 1
                        yield whole
            self._failures.append(question.cause)
        except ValueError as error:
            self._failures.append(str(error))
        else:
            yield choice

    def _working(self, offers: Sequence[Offer]) -> list[Offer]:
        tried = (
            offer._replace(choices=[each for one in offer.choices for each in self._completed(one)])
            for offer in offers
        )
        return [offer for offer in tried if offer.choices]

    def read(self) -> Reading:
        try:
            reading = read_planned(self._plan({}), self._size)
        except Question as question:
            if offers := self._working(question.offers):
                raise Question(question.cause, *offers) from None
            why = "".join(f", as then {failure}" for failure in self._failures[:1])
            raise ValueError(f"{question.cause}, and no option settles it{why}") from None
        for notes in (reading.notes, reading.doubts):
            texts = (
                str(Advice(note.statement, self._working(note.offers)))
                if isinstance(note, Advice)
                else note
                for note in notes
            )
            notes[:] = filter(None, texts)
        return reading
