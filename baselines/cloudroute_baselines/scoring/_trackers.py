"""The wrappers of `track_regret` for Gymnasium's scalar and vector environments."""

import inspect
import sys
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from cloudroute_env.model import Instance
from cloudroute_env.support import Array, Info

from ._ledger import EPISODE_REGRET, REGRET, RESET_FIRST, new_ledger, regret_table, true_states


def _is_being_collected() -> bool:
    """Whether Minari's `DataCollector` is calling, which needs the same keys in every info."""
    frame = inspect.currentframe() if "minari" in sys.modules else None
    while frame and frame.f_globals.get("__name__") != "minari.data_collector.data_collector":
        frame = frame.f_back
    return frame is not None


class RegretTracker(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """With `is_hidden`, the observations are not known to be the true states."""

    _is_hidden = _always_sums = False  # For one that 0.2.0 pickled.

    def __init__(self, env: gym.Env, is_hidden: bool = False) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, is_hidden=is_hidden)
        super().__init__(env)
        self._is_hidden = is_hidden
        self._table = regret_table(env.get_wrapper_attr("instance"))
        self._start: Any = None
        self._sum = np.float64(0)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        observation, info = self.env.reset(seed=seed, options=options)
        state = true_states(self.env)[0] if self._is_hidden else observation
        self._start, self._sum = self._table.start(state.tolist()), np.float64(0)
        self._always_sums = _is_being_collected()
        keys = (REGRET, EPISODE_REGRET) if self._always_sums else (REGRET,)
        return observation, info | dict.fromkeys(keys, self._sum)

    def step(self, action: Any) -> tuple[Array, Any, bool, bool, Info]:
        if self._start is None:
            raise gym.error.ResetNeeded(RESET_FIRST)
        observation, reward, terminated, truncated, info = self.env.step(action)
        info[REGRET] = self._table.after(self._start, int(action))
        state = true_states(self.env)[0] if self._is_hidden else observation
        self._start, self._sum = self._table.start(state.tolist()), self._sum + info[REGRET]
        if terminated or truncated or self._always_sums:
            info[EPISODE_REGRET] = self._sum
        return observation, reward, terminated, truncated, info


class VectorRegretTracker(VectorWrapper):
    """A step that only resets a copy has no regret, and `infos["_regret"]` is False for it."""

    _is_hidden = False

    def __init__(self, env: VectorEnv, instance: Instance, is_hidden: bool) -> None:
        super().__init__(env)
        self._is_hidden = is_hidden
        self.autoreset_mode = AutoresetMode(env.metadata["autoreset_mode"])
        self._ledger, self._all = new_ledger(instance, env.num_envs), np.ones(env.num_envs, bool)
        self._resetting: Array | None = None  # The rows that the next step will only reset.
        self._started = False

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Array, Info]:
        rows = (options or {}).get("reset_mask", self._all)  # Gymnasium takes it out of `options`.
        observations, infos = self.env.reset(seed=seed, options=options)
        rows = np.array(rows)
        self._ledger.begin(rows, true_states(self.env) if self._is_hidden else observations)
        self._started = self._started or bool(rows.all())
        if self._resetting is not None:
            self._resetting &= ~rows
        return observations, infos | {REGRET: np.zeros(len(rows)), f"_{REGRET}": rows}

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Info]:
        if not self._started:
            raise gym.error.ResetNeeded(RESET_FIRST)
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        counted = self._all.copy()
        states = true_states(self.env) if self._is_hidden else observations
        if self._resetting is None:
            regrets = self._ledger.step(actions, states)
        else:
            idle, self._resetting = self._resetting, None
            regrets = self._ledger.step(np.where(idle, 0, actions), states)
            regrets[idle], self._ledger.sums[idle], counted[idle] = 0, 0, False
        infos[REGRET], infos["_regret"] = regrets, counted
        if np.count_nonzero(truncated):  # These environments never terminate.
            self._end_episodes(truncated.copy(), infos)
        return observations, rewards, terminated, truncated, infos

    def _end_episodes(self, ended: Array, infos: Info) -> None:
        sums = self._ledger.close_episodes(ended)
        infos |= {EPISODE_REGRET: sums, f"_{EPISODE_REGRET}": ended}
        if self.autoreset_mode is AutoresetMode.NEXT_STEP:
            self._resetting = ended.copy()
        elif "final_info" in infos:
            for key in (REGRET, EPISODE_REGRET):
                infos["final_info"] |= {key: infos[key].copy(), f"_{key}": ended.copy()}
