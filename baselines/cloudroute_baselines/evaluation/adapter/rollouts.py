"""Running an agent job by job, behind its wrappers and with its memory."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from cloudroute_baselines.agent import as_probabilities, draw_actions
from cloudroute_env.support import Floats

from .adapter import AgentAdapter
from .calls import Call, Dependence, RecurrentCall, memoryless_call
from .systems import RegretOf, SideBySide, System


class _Group:
    """Systems whose observations go to the agent as one batch."""

    def __init__(
        self, adapter: AgentAdapter, systems: list[System], rng: np.random.Generator
    ) -> None:
        self._adapter, self._systems, self._rng = adapter, systems, rng
        self._envs: Any = SideBySide(list(systems))
        if adapter.wrap is not None:
            self._envs = adapter.wrappers.side_by_side([adapter.wrap(system) for system in systems])
        self._call: Call = memoryless_call(adapter.agent, adapter.deterministic)
        if adapter.dependence is Dependence.STATE:
            self._call = RecurrentCall(adapter.agent, adapter.deterministic, len(systems))
        self._observations = self._envs.reset()

    def _actions(self) -> Any:
        adapter, seen, rows = self._adapter, self._observations, len(self._systems)
        if adapter.wrap is None:
            output = self._call(adapter.wrappers.observe(seen.copy()), adapter.masks(seen))
            output = adapter.read(output, rows) if adapter.wrappers.encoding else output
        else:
            masks = (
                np.array(self._envs.env_method("action_masks"), bool) if adapter.masked else None
            )
            output = self._call(seen, masks)
        if not isinstance(space := self._envs.action_space, gym.spaces.Discrete):
            return output
        if isinstance(output, np.ndarray | list):
            actions = np.asarray(output)
            if actions.shape == (rows,) and actions.dtype.kind == "i":
                return actions  # The environments check them.
        return draw_actions(as_probabilities(output, rows, int(space.n)), self._rng.random(rows))

    def route(self, jobs: int) -> Floats:
        while min(system.jobs for system in self._systems) < jobs:
            self._observations, _, ended, _ = self._envs.step(self._actions())
            if isinstance(self._call, RecurrentCall):
                self._call.starts = ended
        self._adapter.require_room(np.max([system.peaks for system in self._systems], axis=0))
        totals = np.array([system.take_totals() for system in self._systems])
        # A wrapper that repeats actions can overshoot the number of jobs.
        return totals[:, :-1] * (jobs / np.maximum(totals[:, -1:], 1))


class Rollouts:
    """Independent runs of an agent, in environments that are seeded from `first_seed` up.

    An agent that keeps its memory to itself could mix up the rows of a batch, and a stochastic one
    could share a random number between them. Those are given one system at a time.
    """

    def __init__(
        self,
        adapter: AgentAdapter,
        make_env: Callable[[], gym.Env],
        runs: int,
        first_seed: int,
        regrets: RegretOf | None = None,
    ) -> None:
        alone = adapter.dependence is Dependence.CALLS
        size = (adapter.wrap and adapter.wrappers.fixed_size) or (1 if alone else runs)
        rng, self._runs, self._groups = np.random.default_rng([first_seed, runs]), runs, []
        for first in range(first_seed, first_seed + runs, size):
            systems = [System(make_env(), seed, regrets) for seed in range(first, first + size)]
            self._groups.append(_Group(adapter, systems, rng))

    def __call__(self, jobs: int) -> Floats:
        """Route so many more jobs in each run. Return its totals, as a compiled driver does."""
        return np.concatenate([group.route(jobs) for group in self._groups])[: self._runs]
