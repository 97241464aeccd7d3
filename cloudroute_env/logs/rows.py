"""Which rows are requests: those that the user keeps, without the steps of jobs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress

import polars as pl

from cloudroute_env.support import Progress, no_progress

from .columns import Column, position
from .formats.table import FAULT, Table
from .headings import Heading

_STEP = r"^(\d+(?:[_+]\d+)?)\.(?:batch|extern|interactive|\d+(?:\+\d+)?)$"
_SAMPLE_ROWS, _RUN = 10_000, 200  # A longer log is surveyed in runs of rows from all over it.
MOST_LABELS = 30  # A column with more different values names no kinds or outcomes.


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
    """The rows to read. `columns` describes them, and `steps` counts the steps of jobs."""

    def __init__(self, table: Table, where: Sequence[str]) -> None:
        self.table, self._where, self.steps, self._job = table, where, 0, None
        self._conditions = conditions(table.names, where)
        every = range(len(table.names))
        rows = pl.concat(table.batches(every, spread=True))
        self.columns = first = self._survey(rows)
        self._job = next((column.number for column in first if _has_steps(column)), None)
        if where or self._job is not None:
            self.columns = self._survey(self._kept(rows))
        if where and len(self.columns[0].sample) < _RUN:  # The sample may have missed them.
            self.columns = self._survey(pl.concat(self.batches(every)))
        if not len(self.columns[0].sample):
            seen = (first[number] for number in dict.fromkeys(n for n, _ in self._conditions))
            values = (f"; {c.name} has values such as {repr(c.labels[:8])[1:-1]}" for c in seen)
            cause = f"no row has {' and '.join(where)}{''.join(values)}"
            raise ValueError(cause if where else "the file has no rows that can be read")

    def _survey(self, rows: pl.DataFrame) -> list[Column]:
        rows, names = rows.filter(pl.col(FAULT).is_null()), self.table.names
        stride = max(_RUN * len(rows) // _SAMPLE_ROWS, _RUN)
        rows = rows.filter(pl.int_range(pl.len()) % stride < _RUN)
        units, cells = self.table.standard.units, rows.select(map(text_of, range(len(names))))
        return [Column(k, Heading(x), cells[str(k)], units.get(x)) for k, x in enumerate(names)]

    def _kept(self, rows: pl.DataFrame) -> pl.DataFrame:
        """A row that has a fault is kept, so that it can be reported."""
        if tests := self._conditions.values():
            rows = rows.filter(pl.all_horizontal(tests) | pl.col(FAULT).is_not_null())
        if self._job is not None:
            whole = rows.filter(~text_of(self._job).str.contains(_STEP).fill_null(False))
            self.steps, rows = self.steps + len(rows) - len(whole), whole
        return rows

    def batches(
        self, numbers: Iterable[int], progress: Progress = no_progress
    ) -> Iterator[pl.DataFrame]:
        self.steps, jobs = 0, [] if self._job is None else [self._job]
        wanted = sorted({*numbers, *jobs, *(number for number, _ in self._conditions)})
        return map(self._kept, self.table.batches(wanted, progress))

    def narrowed(self, column: Column, values: Sequence[str], sign: str = "=") -> list[dict]:
        """The choices to keep the rows with one of the `values`, on top of the user's own."""
        names = [condition.split("=")[0].removesuffix("!").strip() for condition in self._where]
        is_other = (sign != "=" or position(self.table.names, x) != column.number for x in names)
        own = list(compress(self._where, is_other))
        return [{"where": [*own, f"{column.name}{sign}{value}"]} for value in values[:6]]


def _has_steps(column: Column) -> bool:
    """Slurm lists each step of the job 101 in a row of its own, as 101.batch or 101.0."""
    if not column.heading.key.startswith("job"):
        return False
    parents = column.filled.str.extract(_STEP).drop_nulls()
    is_slurms = column.name.lower() in ("jobid", "jobidraw") and column.share(r"^[\d_+]+$") > 0.9
    return is_slurms or bool(set(parents) & set(column.filled))
