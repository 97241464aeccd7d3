"""A long array that is built from batches."""

import numpy as np
from numpy.typing import DTypeLike

from cloudroute_env.support import Array


class Gathered:
    """It grows in place. Joining the batches at the end would take twice the memory."""

    def __init__(self, kind: DTypeLike = float, start: "Gathered | None" = None) -> None:
        self._kind = kind
        self._bytes: bytearray = bytearray(start._bytes if start else b"")

    def add(self, values: Array) -> None:
        self._bytes += np.ascontiguousarray(values, self._kind).data

    def take(self) -> Array:
        """All that was added, which is then no longer kept here."""
        content, self._bytes = self._bytes, bytearray()
        return np.frombuffer(content, self._kind)
