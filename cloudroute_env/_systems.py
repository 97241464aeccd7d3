"""The state that the scalar and the vector environment have in common."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _checks
from ._dynamics import build_tables, scatter
from ._instance import Instance
from ._spaces import action_masks, checked_states

MAX_CELLS = 200_000_000  # Copies times nodes.


class Systems:
    """Independent copies of one instance: their job counts and their random streams."""

    def __init__(self, instance: Instance, copies: int, reward: str, start: str) -> None:
        realized = _checks.choice("reward", reward, ("expected", "realized")) == "realized"
        self._random_start = _checks.choice("start", start, ("empty", "random")) == "random"
        nodes = len(instance.nodes)
        copies = _checks.whole("num_envs", copies, 1, MAX_CELLS // (nodes + 8))
        self._instance = instance
        self.tables = build_tables(instance, realized)
        self.jobs = np.zeros((copies, nodes), np.int32)
        self.streams = np.zeros(copies, np.uint64)

    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        """Put `rows` in their first state, which `options["state"]` overrides."""
        state = (options or {}).get("state")
        if state is not None:
            states = checked_states(self._instance, state)
            if states.ndim == 2 and len(states) != len(self.jobs):
                raise ValueError(f"state must have 1 or {len(self.jobs)} rows, not {len(states)}")
            self.jobs[rows] = states[rows] if states.ndim == 2 else states
        elif self._random_start:
            scatter(self.tables.nodes, self.jobs, self.streams, rows)
        else:
            self.jobs[rows] = 0

    def masks(self) -> NDArray[np.int8]:
        return action_masks(self._instance, self.jobs)
