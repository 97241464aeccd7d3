"""Copies of the uniformized chain, as a `Batch`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cloudroute_env.model import Instance, checked_states
from cloudroute_env.support import Array, Info, checks

from ._batch import Batch, make_info
from ._results import Transitions
from ._uniformized import ChainTables, build_tables, draw_random_states, step_many


class UniformizedBatch(Batch):
    """Copies of the uniformized chain."""

    def __init__(self, instance: Instance, copies: int, reward: str, start: str) -> None:
        realized = checks.choice("reward", reward, ("expected", "realized")) == "realized"
        super().__init__(instance, copies, start)
        self.tables: ChainTables = build_tables(instance, realized)

    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        state = (options or {}).get("state")
        if state is not None:
            states = checked_states(self.instance, state)
            if states.ndim == 2 and len(states) != len(self.jobs):
                raise ValueError(f"state must have 1 or {len(self.jobs)} rows, not {len(states)}")
            self.jobs[rows] = states[rows] if states.ndim == 2 else states
        elif self.random_start:
            draw_random_states(self.tables.nodes, self.jobs, self.streams, rows)
        else:
            self.jobs[rows] = 0

    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        step = Transitions(*step_many(*self.tables, self.jobs, self.streams, actions, paused))
        infos = make_info(step.elapsed, step.abandoned, step.outsourced, step.masks)
        return step.observations, step.rewards, infos
