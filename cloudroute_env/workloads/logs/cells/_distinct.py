"""Doing slow work on text once for each different value."""

from collections.abc import Callable

import polars as pl


def per_distinct(cells: pl.Series, parse: Callable[[pl.Series], pl.DataFrame]) -> pl.DataFrame:
    """What `parse(cells)` would give, where it gives a row for each cell."""
    distinct = cells.unique().drop_nulls().alias("cell")
    parsed = parse(distinct).with_columns(distinct)
    return cells.to_frame("cell").join(parsed, "cell", "left", maintain_order="left").drop("cell")
