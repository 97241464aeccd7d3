"""What every format has in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import polars as pl

from cloudroute_env.support import Offer, Progress, Question, no_progress

MAX_ROWS = 200_000_000
MAX_COLUMNS = 5_000
LINE, FAULT = "line", "fault"


class Standard(NamedTuple):
    """What the definition of a format says about its columns."""

    arrival: str | None = None
    duration: str | None = None
    units: Mapping[str, str] = {}
    count: str | None = None  # type: ignore[assignment]


class Table(ABC):
    """A file as columns with `names`. `format` is what messages call its kind."""

    format: str
    names: list[str]
    standard = Standard()

    @abstractmethod
    def batches(
        self, columns: Sequence[int], progress: Progress = no_progress
    ) -> Iterator[pl.DataFrame]:
        """The rows that are not blank, some thousands at a time.

        Each of the `columns` is called after its number. It holds text, or else numbers or dates
        where the format has types. `LINE` has the place of each row in the file, and `FAULT` says
        why a row has no cells.
        """


def numbered(frame: pl.DataFrame, first_line: int) -> pl.DataFrame:
    """Rows that stand on consecutive lines and have no fault."""
    return frame.with_row_index(LINE, first_line).with_columns(pl.lit(None, pl.String).alias(FAULT))


def named_tables(names: Sequence[str], wanted: str | None, kind: str) -> Sequence[str]:
    """Of the tables in one file, all or those that are `wanted`, in any letter case."""
    if wanted is None:
        return names
    if found := [name for name in names if name.strip().casefold() == wanted.strip().casefold()]:
        return found
    raise Question(f"there is no {kind} {wanted!r}", Offer([{"sheet": name} for name in names]))


def require_few_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise ValueError(f"the log is over the limit of {MAX_COLUMNS:,} columns")


def require_few_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise ValueError(f"the log is over the limit of {MAX_ROWS:,} lines")
