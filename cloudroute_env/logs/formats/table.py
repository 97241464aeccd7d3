"""What every format has in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import polars as pl

from cloudroute_env.logs.questions import Question
from cloudroute_env.support import Progress, no_progress

MAX_ROWS = 200_000_000
MAX_COLUMNS = 5_000
LINE, FAULT = "line", "fault"
PIECES, _BATCH_CELLS = 50, 2_000_000


class Standard(NamedTuple):
    """What the definition of a format says about its columns.

    The `stamp` is a request's "start" or its "end". Where lines are "written" as requests end, it
    may be either, and is the end if it never goes back.
    """

    arrival: str | None = None
    duration: str | None = None
    units: Mapping[str, str] = {}
    stamp: str = "start"
    count: str | None = None  # type: ignore[assignment]


class Table(ABC):
    """A file as columns with `names`. `format` is what messages call its kind."""

    format: str
    names: list[str]
    standard = Standard()

    @abstractmethod
    def batches(
        self, columns: Sequence[int], progress: Progress = no_progress, spread: bool = False
    ) -> Iterator[pl.DataFrame]:
        """The rows that are not blank, some thousands at a time.

        Each of the `columns` is called after its number. It holds text, or else numbers or dates
        where the format has types. `LINE` has the place of each row in the file, and `FAULT` says
        why a row has no cells. With `spread`, a large file gives only runs from all over it.
        """


class CountedTable(Table):
    """A table whose `length` is known, and whose rows can be taken from anywhere."""

    length: int

    @abstractmethod
    def cells(self, columns: Sequence[int], start: int, count: int) -> pl.DataFrame: ...

    def batches(
        self, columns: Sequence[int], progress: Progress = no_progress, spread: bool = False
    ) -> Iterator[pl.DataFrame]:
        stride = count = _BATCH_CELLS // max(len(columns), 4)
        if spread and self.length > PIECES * 200:
            stride, count = self.length // PIECES, 200
        for start in range(0, self.length or 1, stride):
            yield self.cells(columns, start, count)
            progress(min(start + stride, self.length), self.length)


def numbered(frame: pl.DataFrame, first_line: int) -> pl.DataFrame:
    """Rows that stand on consecutive lines and have no fault."""
    return frame.with_row_index(LINE, first_line).with_columns(pl.lit(None, pl.String).alias(FAULT))


def named_tables(names: Sequence[str], wanted: str | None, kind: str) -> Sequence[str]:
    """Of the tables in one file, all or those that are `wanted`, in any letter case."""
    if wanted is None:
        return names
    if found := [name for name in names if name.strip().casefold() == wanted.strip().casefold()]:
        return found
    raise Question(f"there is no {kind} {wanted!r}", [{"sheet": name} for name in names])


def require_few_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise ValueError(f"the log is over the limit of {MAX_COLUMNS:,} columns")


def require_few_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise ValueError(f"the log is over the limit of {MAX_ROWS:,} lines")
