"""The type aliases that more than one folder uses."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Counts = NDArray[np.int32]  # Job counts, with the nodes along the last axis.
Streams = NDArray[np.uint64]  # One random stream for each copy of a system.
Info = dict[str, Any]  # What an environment reports beside the observation and the reward.
PathLike = str | os.PathLike[str]
