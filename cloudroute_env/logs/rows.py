"""Which rows are requests: those that the user keeps, without job steps and repeated mentions."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import polars as pl

from cloudroute_env.support import Advice, Offer, Progress, no_progress

from .columns import SAMPLE_ROWS, Column, Heading, position
from .formats.table import FAULT, Table

_STEP = r"^(\d+(?:[_+]\d+)?)\.(?:batch|extern|interactive|\d+(?:\+\d+)?)$"
EACH_A_REQUEST = Offer([{"each_row": "request"}], after="if each row is one request")

MOST_LABELS = 30  # A column with more different values names no kinds or outcomes.
Notes = list[str | Advice]


def text_of(number: int) -> pl.Expr:
    return pl.col(str(number)).cast(pl.String).str.strip_chars()


def _equals(number: int, values: Iterable[str]) -> pl.Expr:
    """Letter case does not matter, and 200 equals 200.0."""
    texts = pl.Series([value.strip().lower() for value in values])
    numbers = [x for x in texts.cast(pl.Float64, strict=False).drop_nulls() if abs(x) < 2**53]
    equal = text_of(number).fill_null("").str.to_lowercase().is_in(texts.to_list())
    if numbers:
        equal |= text_of(number).cast(pl.Float64, strict=False).is_in(numbers).fill_null(False)
    return equal


def conditions(names: Sequence[str], given: Sequence[str]) -> dict[tuple[int, bool], pl.Expr]:
    """A test for each column and sign in conditions such as "queue=sales" or "status!=404,500"."""
    values: dict[tuple[int, bool], list[str]] = defaultdict(list)
    for condition in given:
        name, value = condition.split("=", 1)
        number = position(names, name.removesuffix("!").strip())
        values[number, name.endswith("!")] += [value, *value.split(",")]
    return {(k, unequal): _equals(k, each) ^ unequal for (k, unequal), each in values.items()}


class Selection:
    """The rows to read. `columns` describes the first of them, and `steps` counts job steps."""

    def __init__(self, table: Table, where: Sequence[str]) -> None:
        self.table, self._where, self.steps = table, where, 0
        self._conditions = conditions(table.names, where)
        first = self._survey(table.batches(range(len(table.names))))
        self._job = next((column.number for column in first if _has_steps(column)), None)
        self.columns = first
        if where or self._job is not None:
            self.columns = self._survey(self.batches(range(len(table.names))))
        if not len(self.columns[0].sample):
            raise ValueError(self._why_none(first))

    def _survey(self, batches: Iterable[pl.DataFrame]) -> list[Column]:
        table, rows = self.table, []
        for batch in batches:
            rows.append(batch.filter(pl.col(FAULT).is_null()).head(SAMPLE_ROWS))
            if sum(map(len, rows)) >= SAMPLE_ROWS:
                break
        empty = pl.DataFrame(schema={str(k): pl.String for k in range(len(table.names))})
        sample = pl.concat(rows) if rows else empty
        sample = sample.head(SAMPLE_ROWS).select(map(text_of, range(len(table.names))))
        return [
            Column(k, Heading(name), sample[str(k)], table.standard.units.get(name))
            for k, name in enumerate(table.names)
        ]

    def _why_none(self, first: Sequence[Column]) -> str:
        if not (self._where and len(first[0].sample)):
            return "the file has no rows that can be read"
        seen = (first[number] for number in dict.fromkeys(n for n, _ in self._conditions))
        values = (f"{c.name} has values such as {', '.join(map(repr, c.labels[:8]))}" for c in seen)
        return f"no row has {' and '.join(self._where)}; {'; '.join(values)}"

    def batches(
        self, numbers: Iterable[int], progress: Progress = no_progress
    ) -> Iterator[pl.DataFrame]:
        """A row that has a fault is kept, so that it can be reported."""
        tests = [*self._conditions.values()]
        jobs = [] if self._job is None else [self._job]
        wanted = sorted({*numbers, *jobs, *(number for number, _ in self._conditions)})
        self.steps = 0
        for batch in self.table.batches(wanted, progress):
            if tests:
                batch = batch.filter(pl.all_horizontal(tests) | pl.col(FAULT).is_not_null())
            for job in jobs:
                whole = batch.filter(~text_of(job).str.contains(_STEP).fill_null(False))
                self.steps, batch = self.steps + len(batch) - len(whole), whole
            yield batch

    def narrowed(self, column: Column, values: Sequence[str], sign: str = "=") -> Offer:
        """The offer to keep the rows with one of the `values`, on top of the user's own choice."""
        own = [c for c in self._where if sign != "=" or not _is_about(c, column, self.table)]
        return Offer(
            [{"where": [*own, f"{column.name}{sign}{v}"]} for v in values[:6]], "keep one kind with"
        )


def _is_about(condition: str, column: Column, table: Table) -> bool:
    return position(table.names, condition.split("=")[0].removesuffix("!").strip()) == column.number


def _has_steps(column: Column) -> bool:
    """Slurm lists each step of the job 101 in a row of its own, as 101.batch or 101.0."""
    if not column.heading.key.startswith("job"):
        return False
    parents = column.filled.str.extract(_STEP).drop_nulls()
    is_slurms = column.name.lower() in ("jobid", "jobidraw") and column.share(r"^[\d_+]+$") > 0.9
    return is_slurms or bool(set(parents) & set(column.filled))


def request_identifier(columns: Sequence[Column], surely: bool = True) -> Column | None:
    named = [c for c in columns if c.heading.identifies_request]
    return next(
        iter(named or [c for c in columns if c.heading.may_identify_request and not surely]), None
    )


def fingerprints(cells: pl.Series) -> np.ndarray:
    """A number for each identifier, and 0 where there is none."""
    is_known = cells.is_not_null()
    if cells.dtype == pl.String:
        is_known &= ~cells.is_in(["", "-"]).fill_null(True)
    return cells.hash().to_numpy() * is_known.to_numpy()


def count_repeats(prints: np.ndarray) -> int:
    """How many rows have an identifier that an earlier row has too."""
    ordered = np.sort(prints)
    return int(np.count_nonzero((ordered[1:] == ordered[:-1]) & (ordered[1:] != 0)))


def first_mentions(prints: np.ndarray) -> np.ndarray:
    return pl.Series(prints).is_first_distinct().to_numpy() | (prints == 0)
