"""Formats in which an expression picks each column out of the line."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from cloudroute_env.support import Progress, no_progress

from .delimited import require_same_fields
from .table import FAULT, LINE, Standard, Table, numbered
from .text import BLANK, TextFile

TEXT = pl.col("text")
QUOTED = r'"(?:[^"\\]|\\.)*"'
FIELD = rf"{QUOTED}|\[[^\]]*\]|\S+"


class Layout(NamedTuple):
    format: str
    columns: Sequence[tuple[str, pl.Expr]]
    standard: Standard = Standard()
    skip: int = 0  # How many lines come before the data.
    ignored: str = BLANK  # Lines that are no rows.
    shape: str | None = None  # What the other lines must match for their cells to be in place.


def extracted(**patterns: str) -> list[tuple[str, pl.Expr]]:
    """Columns that are each the first group of a regular expression."""
    return [(name, TEXT.str.extract(pattern)) for name, pattern in patterns.items()]


def by_position(names: list[str], field: str, start: str = r"^\s*") -> list[tuple[str, pl.Expr]]:
    """Columns for the fields that follow `start`, without their quotes."""
    if len(names) > 40:  # A pattern for each would be too large.
        fields = TEXT.str.replace(start, "").str.extract_all(field)
        cells = [fields.list.get(k, null_on_oob=True) for k in range(len(names))]
    else:
        patterns = (rf"{start}(?:(?:{field})\s+){{{k}}}({field})" for k in range(len(names)))
        cells = list(map(TEXT.str.extract, patterns))
    return [(name, cell.str.strip_chars('"')) for name, cell in zip(names, cells, strict=True)]


class LineTable(Table):
    def __init__(self, file: TextFile, layout: Layout) -> None:
        self._file, self._layout = file, layout
        self.format, self.standard = layout.format, layout.standard
        self.names = [name for name, _ in layout.columns]

    def batches(
        self, columns: Sequence[int], progress: Progress = no_progress, spread: bool = False
    ) -> Iterator[pl.DataFrame]:
        layout, fields = self._layout, set[str]()
        cells = [layout.columns[k][1].alias(str(k)) for k in columns]
        fault = pl.col(FAULT)
        if layout.shape:
            reason = pl.lit("it is not laid out like the other lines")
            fault = pl.when(~TEXT.str.contains(layout.shape)).then(reason).alias(FAULT)
        for block in self._file.blocks(progress, spread=spread):
            require_same_fields(block, fields)
            frame = numbered(block.lines().to_frame("text"), block.first_line)
            rows = frame.filter(pl.col(LINE) > layout.skip, ~TEXT.str.contains(layout.ignored))
            yield rows.lazy().select(LINE, fault, *cells).collect()  # It finds what cells share.
