"""Reading a network's weights from a .npz file, which runs no code."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from ._types import Array

_MAX_WEIGHT_BYTES = 2**30


def read_arrays(path: Path) -> dict[str, Array]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MAX_WEIGHT_BYTES:
                raise ValueError("the weights are over the limit of 1 GB")
        with np.load(path, allow_pickle=False) as stored:
            arrays = {name: np.asarray(stored[name]) for name in stored.files}
    except (zipfile.BadZipFile, zlib.error, EOFError, MemoryError, RuntimeError):
        raise ValueError("the weights file is damaged") from None
    if not all(array.dtype.kind == "f" and np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("the weights must be finite numbers")
    return arrays
