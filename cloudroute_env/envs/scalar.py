"""What the scalar environments share: seeding, masks and rendering."""

from abc import ABC, abstractmethod
from typing import Any

import gymnasium as gym
import numpy as np

from cloudroute_env.dynamics.batch import Batch, numpy_types
from cloudroute_env.model.spaces import checked_action
from cloudroute_env.support import Array, Bools, Info

from .attributes import BatchOwner, JsonSpec, warn_of_unknown_options
from .rendering import FRAMES_PER_SECOND, MODES, Renderer


class ScalarEnv(BatchOwner, gym.Env[Array, Any], ABC):
    """A `Batch` of one."""

    metadata = {"render_modes": list(MODES), "render_fps": FRAMES_PER_SECOND}  # noqa: RUF012
    spec: Any = JsonSpec()
    _numpy_info = False

    def __init__(self, batch: Batch, render_mode: str | None, numpy_info: bool = False) -> None:
        self.metadata = dict(self.metadata)  # Gymnasium 1.2 writes a vector's mode into it.
        self._numpy_info = numpy_info
        self._batch, self._nodes = batch, batch.count_nodes()
        self.observation_space = batch.observation_space
        self.action_space = gym.spaces.Discrete(self._nodes + 1)
        self.render_mode = render_mode
        self._renderer = None if render_mode is None else Renderer(self.instance, render_mode)
        self._seeded_by: np.random.Generator | None = None

    @abstractmethod
    def _step(self, action: int) -> tuple[Array, float, bool, Info]:
        """Observation, reward, whether the jobs have run out, and info, for a valid action."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, Info]:
        super().reset(seed=seed)
        warn_of_unknown_options(options, ["state"])
        if self.np_random is not self._seeded_by:
            self._batch.seed([0], [int(self.np_random.integers(2**63)) if seed is None else seed])
            self._seeded_by = self.np_random
        self._batch.restart(np.arange(1), options)
        observations, infos = self._batch.observe()
        if self._renderer:
            self._renderer.reset(self._batch.jobs[0])
        info = first_row(infos)
        return observations[0], numpy_types(info) if self._numpy_info else info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, Info]:
        if self._seeded_by is None:
            raise gym.error.ResetNeeded("call reset before step")
        action = checked_action(action, self._nodes)
        if self._np_random is not self._seeded_by:  # As when a tree search branches off a copy.
            self._batch.reseed([0], [int(self.np_random.integers(2**63))])
            self._seeded_by = self.np_random
        observation, reward, truncated, info = self._step(action)
        if self._renderer:
            self._renderer.step(self._batch.jobs[0], action, info, reward)
        if self._numpy_info:
            info = numpy_types(info)
        return observation, reward, False, truncated, info

    def render(self) -> Any:
        return self._renderer.render() if self._renderer else None

    def action_masks(self) -> Bools:
        """The current action mask, where sb3-contrib's MaskablePPO looks for it."""
        return self._batch.masks()[0].astype(bool)

    @property
    def _true_state(self) -> Array:
        """For a vector environment that has this one in another process."""
        return self._batch.jobs[0].copy()


def batch_of(env: Any) -> Batch:
    """The simulator under any wrappers. Its `jobs` are the true states, whatever is observed."""
    return env.unwrapped._batch


def first_row(infos: Info) -> Info:
    return {key: column.item() if column.ndim == 1 else column[0] for key, column in infos.items()}
