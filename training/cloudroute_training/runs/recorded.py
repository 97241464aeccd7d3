"""Settings and versions as a record holds them."""

import json
import platform
import sys
from enum import Enum
from functools import cache
from importlib.metadata import distributions
from itertools import islice
from typing import Any

import numpy as np

CODE = "<code>"  # Stands in the record for a function or class, which is not saved.
_LIBRARIES = ("cloudroute-env", "stable-baselines3", "torch", "gymnasium", "numpy", "numba")


def as_recorded(value: Any) -> Any:
    """`value` as it comes back from the record."""
    return json.loads(json.dumps(value, default=_as_json))


def _as_json(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Enum):
        return value.value
    if (optim := sys.modules.get("torch.optim")) and isinstance(value, type):
        name, is_optimizer = value.__name__, optim.Optimizer in value.__mro__[1:]
        return name if is_optimizer and value is vars(optim).get(name) else CODE
    return CODE


@cache
def library_versions() -> dict[str, str]:
    """Of those that are installed. The course's autograder does without most of them."""
    found = {x: each.version for x in _LIBRARIES for each in islice(distributions(name=x), 1)}
    return {"python": platform.python_version()} | found
