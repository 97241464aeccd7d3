"""Time limits, seeding and Gymnasium's three autoreset modes, for any batch of simulations."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from cloudroute_env.dynamics.batch import UNLIMITED, Batch, numpy_types
from cloudroute_env.model.spaces import checked_actions
from cloudroute_env.support import Array, Bools, Info, checks

from .attributes import BatchOwner, JsonSpec, warn_of_unknown_options


def _with_row_masks(infos: Info, rows: Bools) -> Info:
    """Add Gymnasium's `_key` arrays, which say for which rows each key holds."""
    return infos | {f"_{key}": rows.copy() for key in infos}


class AutoresetEnv(BatchOwner, VectorEnv[Array, Array, Array]):
    """A `Batch` as a vector environment. Episodes are only ever truncated."""

    spec: Any = JsonSpec()
    _numpy_info = False

    def __init__(
        self,
        batch: Batch,
        max_episode_steps: int | None,
        autoreset_mode: AutoresetMode | str,
        render_mode: None = None,
        numpy_info: bool = False,
    ) -> None:
        if render_mode is not None:
            raise ValueError("render_mode needs gym.make, or vectorization_mode='sync'")
        self._batch, self.num_envs = batch, len(batch.jobs)
        self.single_observation_space = batch.observation_space
        self.single_action_space = gym.spaces.Discrete(batch.count_nodes() + 1)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = {"render_modes": [], "autoreset_mode": self._mode}
        self._limit = (
            UNLIMITED
            if max_episode_steps is None or max_episode_steps == -1
            else checks.whole("max_episode_steps", max_episode_steps, 1)
        )
        self._nodes = batch.count_nodes()
        self._steps_left = np.zeros(self.num_envs, np.int64)
        self._finished = np.zeros(self.num_envs, bool)
        self._all = np.ones(self.num_envs, bool)
        self._started, self._numpy_info = False, numpy_info

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """When a finished copy starts again. TorchRL looks for it here, and not in `metadata`."""
        return self._mode

    @property
    def np_random(self) -> np.random.Generator:
        """Assigning a generator gives every running copy a new future, which is drawn from it."""
        return super().np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        changed = value is not self._np_random
        self._np_random, self._np_random_seed = value, -1
        if self._started and changed:
            seeds = value.integers(2**63, size=self.num_envs).tolist()
            self._batch.reseed(list(range(self.num_envs)), seeds)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, Info]:
        warn_of_unknown_options(options, ["state", "reset_mask"])
        chosen = np.asarray((options or {}).get("reset_mask", self._all))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise ValueError(f"reset_mask must be an array of {self.num_envs} booleans")
        if not self._started and not chosen.all():
            raise gym.error.ResetNeeded("the first reset must cover every environment")
        rows = np.flatnonzero(chosen)
        seeds = self._seed_per_row(seed)
        seeded = {row: s for row in rows.tolist() if (s := seeds[row]) is not None}
        self._batch.seed(list(seeded), list(seeded.values()))
        self._begin(rows, options)
        self._started = True
        observations, infos = self._batch.observe()
        infos = numpy_types(infos) if self._numpy_info else infos
        return observations, _with_row_masks(infos, chosen)

    def _seed_per_row(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if isinstance(seed, int | np.integer):
            first = checks.whole("seed", seed)
            super().reset(seed=first)
            return range(first, first + self.num_envs)
        seeds = [None] * self.num_envs if seed is None else list(seed)
        if len(seeds) != self.num_envs:
            raise ValueError(f"seed must be one number or {self.num_envs}, not {len(seeds)}")
        if self._started:
            return seeds
        drawn = self.np_random.integers(2**63, size=self.num_envs).tolist()
        return [own if own is not None else other for own, other in zip(seeds, drawn, strict=True)]

    def _begin(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        self._batch.restart(rows, options)
        self._steps_left[rows] = np.minimum(self._limit, self._batch.jobs_left(rows))
        self._finished[rows] = False

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Info]:
        if not self._started:
            raise gym.error.ResetNeeded("call reset before step")
        actions = checked_actions(actions, self.num_envs, self._nodes)
        paused = self._finished
        due = np.count_nonzero(paused)
        if due and self._mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                "autoreset is disabled: reset truncated environments with options['reset_mask']"
            )
        observations, rewards, infos = self._batch.advance(actions, paused)
        infos = numpy_types(infos) if self._numpy_info else infos
        self._steps_left -= 1
        truncated = self._steps_left == 0
        self._finished = truncated.copy()
        extra: Info = {}
        if due:
            self._autoreset(paused, observations, infos)
        elif self._mode is AutoresetMode.SAME_STEP and np.count_nonzero(truncated):
            final = np.full(self.num_envs, None, object)
            for row in np.flatnonzero(truncated):
                final[row] = observations[row].copy()
            last = _with_row_masks({key: value.copy() for key, value in infos.items()}, truncated)
            extra = _with_row_masks({"final_obs": final, "final_info": last}, truncated)
            self._autoreset(truncated, observations, infos)
        terminated = np.zeros(self.num_envs, bool)
        return (
            observations,
            rewards,
            terminated,
            truncated,
            _with_row_masks(infos, self._all) | extra,
        )

    def _autoreset(self, chosen: Bools, observations: Array, infos: Info) -> None:
        rows = np.flatnonzero(chosen)
        self._begin(rows)
        first_observations, first_infos = self._batch.observe()
        observations[rows] = first_observations[rows]
        for key, values in infos.items():
            values[rows] = first_infos[key][rows]

    def action_masks(self) -> Bools:
        """The current action masks, one row per environment."""
        return self._batch.masks().astype(bool)


def stagger_episodes(env: AutoresetEnv) -> None:
    """Shorten the running episodes evenly, so that the rows do not all restart together."""
    spread = np.linspace(env._limit, 1, env.num_envs).astype(np.int64)
    np.minimum(env._steps_left, spread, out=env._steps_left)
