"""Parquet files. Numbers and dates keep their types, and nested fields are named with dots."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from .table import CountedTable, numbered, require_few_rows


def _columns(name: str, cells: pl.Expr, kind: pl.DataType) -> Iterator[tuple[str, pl.Expr]]:
    if isinstance(kind, pl.Struct):
        for field in kind.fields:
            inner = cells.struct.field(field.name)
            yield from _columns(f"{name}.{field.name}", inner, field.dtype)  # type: ignore[arg-type]
    elif isinstance(kind, pl.Duration):
        yield name, pl.format("{} ns", cells.dt.total_nanoseconds())
    elif kind == pl.Time:
        yield name, cells.dt.to_string("%H:%M:%S%.f")
    elif isinstance(kind, pl.Datetime):
        yield name, cells.dt.convert_time_zone("UTC") if kind.time_zone else cells
    elif kind.is_numeric():
        yield name, cells
    elif isinstance(kind, pl.String | pl.Date | pl.Boolean | pl.Categorical | pl.Enum | pl.Binary):
        yield name, cells.cast(pl.String, strict=False)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise ValueError(f"the Parquet file cannot be read: {error}") from None


class ParquetTable(CountedTable):
    format = "Parquet"

    def __init__(self, path: Path) -> None:
        with _explained():
            self._scan = pl.scan_parquet(path.resolve(), glob=False, hive_partitioning=False)
            schema = self._scan.collect_schema()
            self.length = self._scan.select(pl.len()).collect().item()
        require_few_rows(self.length)
        found = [
            column
            for position, (name, kind) in enumerate(schema.items())
            for column in _columns(name, pl.nth(position), kind)
        ]
        self.names, self._cells = [name for name, _ in found], [cells for _, cells in found]

    def cells(self, columns: Sequence[int], start: int, count: int) -> pl.DataFrame:
        cells = [self._cells[k].alias(str(k)) for k in columns]
        with _explained():
            return numbered(self._scan.slice(start, count).select(cells).collect(), start + 1)
