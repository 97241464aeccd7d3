"""Doing slow work on text once for each different value."""

from collections.abc import Callable

import numpy as np
import polars as pl


def per_distinct(cells: pl.Series, parse: Callable[[pl.Series], pl.DataFrame]) -> pl.DataFrame:
    """What `parse(cells)` would give, where it gives a row for each cell."""
    lengths, values = cells.rle().struct.unnest()  # A sorted log has long runs.
    runs, distinct = values.to_frame("cell"), values.alias("cell").unique().drop_nulls()
    parsed = runs.join(
        parse(distinct).with_columns(distinct), "cell", "left", maintain_order="left"
    )
    return parsed.drop("cell")[np.repeat(np.arange(len(runs), dtype=np.uint32), lengths.to_numpy())]
