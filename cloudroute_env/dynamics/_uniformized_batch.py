"""Copies of the uniformized chain, as a `Batch`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cloudroute_env.model import Instance, checked_states, context_arrays
from cloudroute_env.support import Array, Info, checks

from ._batch import Batch, make_info, picked
from ._chain_tables import ChainTables, ContextTables, build_tables, remembered_jobs
from ._contexts import draw_uniforms
from ._results import Transitions
from ._uniformized import draw_random_states, step_many


class UniformizedBatch(Batch):
    """Copies of the uniformized chain."""

    def __init__(self, instance: Instance, copies: int, reward: str, start: str) -> None:
        realized = checks.choice("reward", reward, ("expected", "realized")) == "realized"
        super().__init__(instance, copies, start, remembered_jobs(instance, realized))
        self.tables: ChainTables = build_tables(instance, realized, len(self.jobs))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.tables.nodes.ndim == 1:  # As in a pickle from 0.1.0.
            self.tables = build_tables(self.instance, bool(self.tables.system[0]["realized"]))

    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        state, given = (options or {}).get("state"), len(self.instance.nodes)
        if state is not None:
            states = checked_states(self.instance, state, or_counts=True)
            if states.ndim == 2 and len(states) != len(self.jobs):
                raise ValueError(f"state must have 1 or {len(self.jobs)} rows, not {len(states)}")
            given = states.shape[-1]
            self.jobs[rows, :given] = states[rows] if states.ndim == 2 else states
        else:
            self._draw_counts(rows)
        if given < self.jobs.shape[1]:
            self._draw_contexts(rows)
        if self.tables.contexts and (held := ContextTables(*self.tables.contexts).held).size:
            held[rows] = self._classes_at_the_start(rows, held.shape[1])

    def _draw_counts(self, rows: NDArray[np.intp]) -> None:
        if self.random_start:
            draw_random_states(self.tables.nodes[0], self.jobs, self.streams, rows)
        else:
            self.jobs[rows] = 0

    def _classes_at_the_start(self, rows: NDArray[np.intp], places: int) -> Array:
        """The jobs that an episode starts with get classes by the shares of those a node takes."""
        arrays, firsts = context_arrays(self.instance), self.tables.nodes["first"][0, 1:].tolist()
        draws = np.split(draw_uniforms(self.streams, rows, places), firsts, axis=1)
        weights = arrays.shares * arrays.allowed.T
        return np.hstack(list(map(picked, weights, draws)))

    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        step = Transitions(*step_many(*self.tables, self.jobs, self.streams, actions, paused))
        infos = make_info(step.elapsed, step.abandoned, step.outsourced, step.masks)
        return step.observations, step.rewards, infos

    def reward_kind(self) -> str:
        return "realized" if self.tables.system[0]["realized"] else "expected"
