"""Reading long columns quickly: once for each different value, and batch by batch."""

from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.typing import DTypeLike

from cloudroute_env.support import Array


def per_distinct(cells: pl.Series, parse: Callable[[pl.Series], pl.DataFrame]) -> pl.DataFrame:
    """What `parse(cells)` would give, where it gives a row for each cell."""
    lengths, values = cells.rle().struct.unnest()  # A sorted log has long runs.
    runs, distinct = values.to_frame("cell"), values.alias("cell").unique().drop_nulls()
    parsed = runs.join(
        parse(distinct).with_columns(distinct), "cell", "left", maintain_order="left"
    )
    return parsed.drop("cell")[np.repeat(np.arange(len(runs), dtype=np.uint32), lengths.to_numpy())]


class Gathered:
    """It grows in place. Joining the batches at the end would take twice the memory."""

    def __init__(self, kind: DTypeLike = float) -> None:
        self._kind, self._bytes = kind, bytearray()

    def add(self, values: Array) -> None:
        self._bytes += np.ascontiguousarray(values, self._kind).data

    def take(self) -> Array:
        """All that was added, which is then no longer kept here."""
        content, self._bytes = self._bytes, bytearray()
        return np.frombuffer(content, self._kind)
