"""Which rows are requests: those that the user keeps, without job steps and repeated mentions."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import polars as pl

from cloudroute_env.support import Progress, advise, no_progress

from ._columns import SAMPLE_ROWS, Column, position
from ._headings import Heading, Stage, stage_of_event
from .formats import FAULT, Table

_STEP = r"^(\d+(?:[_+]\d+)?)\.(?:batch|extern|interactive|\d+(?:\+\d+)?)$"
_TOTAL = re.compile(r"(?i)[_(]?(grand )?(total|all|aggregated?|sum|overall)( \w+)?\)?")
_MOST_LABELS = 30


def _text(number: int) -> pl.Expr:
    return pl.col(str(number)).cast(pl.String).str.strip_chars()


def _equals(number: int, values: Iterable[str]) -> pl.Expr:
    """Letter case does not matter, and 200 equals 200.0."""
    texts = pl.Series([value.strip().lower() for value in values])
    numbers = [x for x in texts.cast(pl.Float64, strict=False).drop_nulls() if abs(x) < 2**53]
    equal = _text(number).fill_null("").str.to_lowercase().is_in(texts.to_list())
    if numbers:
        equal |= _text(number).cast(pl.Float64, strict=False).is_in(numbers).fill_null(False)
    return equal


class Selection:
    """The rows to read. `columns` describes the first of them, and `steps` counts job steps."""

    def __init__(self, table: Table, where: Sequence[str]) -> None:
        self._table, self._where, self.steps = table, where, 0
        self._conditions: dict[tuple[int, bool], list[str]] = defaultdict(list)
        for condition in where:
            name, value = condition.split("=", 1)
            number = position(table.names, name.removesuffix("!").strip())
            self._conditions[number, name.endswith("!")] += [value, *value.split(",")]
        first = self._survey(table.batches(range(len(table.names))))
        self._job = next((column.number for column in first if _has_steps(column)), None)
        self.columns = first
        if where or self._job is not None:
            self.columns = self._survey(self.batches(range(len(table.names))))
        if not len(self.columns[0].sample):
            raise ValueError(self._why_none(first))

    def _survey(self, batches: Iterable[pl.DataFrame]) -> list[Column]:
        table, rows = self._table, []
        for batch in batches:
            rows.append(batch.filter(pl.col(FAULT).is_null()).head(SAMPLE_ROWS))
            if sum(map(len, rows)) >= SAMPLE_ROWS:
                break
        empty = pl.DataFrame(schema={str(k): pl.String for k in range(len(table.names))})
        sample = pl.concat(rows) if rows else empty
        sample = sample.head(SAMPLE_ROWS).select(map(_text, range(len(table.names))))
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
        tests = [
            ~_equals(number, values) if unequal else _equals(number, values)
            for (number, unequal), values in self._conditions.items()
        ]
        jobs = [] if self._job is None else [self._job]
        wanted = sorted({*numbers, *jobs, *(number for number, _ in self._conditions)})
        self.steps = 0
        for batch in self._table.batches(wanted, progress):
            if tests:
                batch = batch.filter(pl.all_horizontal(tests) | pl.col(FAULT).is_not_null())
            for job in jobs:
                whole = batch.filter(~_text(job).str.contains(_STEP).fill_null(False))
                self.steps, batch = self.steps + len(batch) - len(whole), whole
            yield batch

    def narrowed(self, column: Column, values: Sequence[str], sign: str = "=") -> str:
        """Advice to keep the rows with one of the `values`, on top of the user's own choice."""
        own = [c for c in self._where if sign != "=" or not _is_about(c, column, self._table)]
        return advise(*({"where": [*own, f"{column.name}{sign}{v}"]} for v in values[:6]))


def _is_about(condition: str, column: Column, table: Table) -> bool:
    return position(table.names, condition.split("=")[0].removesuffix("!").strip()) == column.number


def _has_steps(column: Column) -> bool:
    """Slurm lists each step of the job 101 in a row of its own, as 101.batch or 101.0."""
    if not column.heading.key.startswith("job"):
        return False
    parents = column.filled.str.extract(_STEP).drop_nulls()
    is_slurms = column.name.lower() in ("jobid", "jobidraw") and column.share(r"^[\d_+]+$") > 0.9
    return is_slurms or bool(set(parents) & set(column.filled))


def _labelling(columns: Sequence[Column]) -> list[Column]:
    return [c for c in columns if c.kind == "text" and 1 < len(c.labels) <= _MOST_LABELS]


def _likeliest_first(labels: Sequence[str]) -> list[str]:
    def rank(label: str) -> tuple[bool, int]:
        stage = stage_of_event(label)
        return not Heading(label).names_requests, Stage.UNKNOWN if stage is None else stage

    return sorted(labels, key=rank)


def request_identifier(columns: Sequence[Column], surely: bool = True) -> Column | None:
    named = [c for c in columns if c.heading.identifies_request]
    return next(
        iter(named or [c for c in columns if c.heading.may_identify_request and not surely]), None
    )


def require_one_metric(selection: Selection) -> None:
    has_value = any(column.heading.key == "value" for column in selection.columns)
    for column in selection.columns:
        is_name = has_value and column.heading.key in ("name", "key")
        if (
            (column.heading.names_metrics or is_name)
            and column.kind == "text"
            and len(column.labels) > 1
        ):
            choices = selection.narrowed(column, _likeliest_first(column.labels))
            raise ValueError(
                f"the rows hold several metrics, which {column.name} names; keep one with "
                f"{choices}, or use {advise({'each_row': 'request'})} if each row is a request"
            )


def _tells_apart(label: Column, keys: Sequence[Column], least_rows: float) -> bool:
    """Whether each label comes once for a key, and a key has at least so many rows on average."""
    cells = pl.DataFrame({str(k): c.sample for k, c in enumerate([label, *keys])}).drop_nulls()
    distinct = cells.drop("0").n_unique()
    return (
        distinct > 1
        and cells.n_unique() >= 0.95 * len(cells)
        and len(cells) >= least_rows * distinct
    )


def require_one_stage(selection: Selection, arrival: Sequence[Column] | None) -> None:
    """Refuse a log in whose first rows a request has a row for each stage or for each metric.

    Without an identifier, that shows in labels such as "start" and "end", or in every `arrival`
    having a row for each label.
    """
    identifier = request_identifier(selection.columns, surely=False)
    for column in _labelling(selection.columns):
        stages = {stage_of_event(label) for label in column.labels} - {None}
        if identifier and identifier is not column:
            is_split = _tells_apart(column, [identifier], 1.25) and (
                identifier.heading.identifies_request or len(stages) > 1 or len(column.filled) > 20
            )
        else:
            is_split = len(stages) > 1 and not {"status", "state"} & {*column.heading.words}
            is_split |= bool(arrival and _tells_apart(column, arrival, 0.9 * len(column.labels)))
        if is_split:
            raise ValueError(
                f"a request seems to have several rows, which {column.name} tells apart; keep one "
                f"kind with {selection.narrowed(column, _likeliest_first(column.labels))}, or use "
                f"{advise({'each_row': 'request'})} if it has not"
            )


def require_no_totals(selection: Selection) -> None:
    """A table that is added up over its queues or hosts must not have their sum as well."""
    for column in selection.columns:
        totals = [label for label in column.labels[:200] if _TOTAL.fullmatch(label)]
        if totals and column.kind == "text" and len(column.labels) > 1:
            raise ValueError(
                f"the rows whose {column.name} is {totals[0]!r} seem to sum up the others; use "
                f"{selection.narrowed(column, totals[:1])} or "
                f"{selection.narrowed(column, totals[:1], '!=')}"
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
