"""Doing slow work on text once for each different value."""

from collections.abc import Callable

import polars as pl


def per_distinct(cells: pl.Series, parse: Callable[[pl.Series], pl.DataFrame]) -> pl.DataFrame:
    """What `parse(cells)` would give, where it gives a row for each cell."""
    runs = cells.rle().struct.field("value").to_frame("cell")  # A sorted log has long runs.
    distinct = runs["cell"].unique().drop_nulls()
    parsed = parse(distinct).with_columns(distinct)
    return runs.join(parsed, "cell", "left", maintain_order="left").drop("cell")[cells.rle_id()]
