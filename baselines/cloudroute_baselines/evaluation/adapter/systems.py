"""Environments for agents that have to be run job by job."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from cloudroute_env.dynamics.stale import StaleBatch
from cloudroute_env.envs.cloudroute_jobs import CloudRouteJobsEnv
from cloudroute_env.envs.scalar import batch_of
from cloudroute_env.model.instance import Instance, context_arrays, is_plain, node_rates
from cloudroute_env.model.states import contexts_of
from cloudroute_env.support import Array, Bools, Floats, Info

RegretOf = Callable[[Sequence[float], int], float]  # Of an action in a true state.
FIRST_CLASS = 6  # The column of the totals at which those of the classes begin.


class Observer:
    """The base of our own wrappers that change no observation and no action."""


def stacked(space: gym.Space, observations: Sequence[Any]) -> Any:
    """Observations of one `space` as a batch."""
    if isinstance(space, gym.spaces.Box):
        return np.array(observations, space.dtype)
    out: Any = create_empty_array(space, len(observations))
    return concatenate(space, observations, out)


def empty_totals(instance: Instance, runs: int) -> Floats:
    """A row for each run, with its profit, outsourced jobs and regret, and the batch's tallies.

    With classes or regimes, four more totals follow for each class: its jobs, those outsourced,
    those expected to miss their deadline, and its expected profit.
    """
    classes = 0 if is_plain(instance) else len(context_arrays(instance).shares)
    return np.zeros((runs, FIRST_CLASS + 4 * classes))


class System(gym.Wrapper, Observer):
    """Lies under an agent's wrappers, and keeps count of what really happens.

    Wrappers may end episodes, but the system goes on: only the first `reset` empties it.
    """

    def __init__(self, env: gym.Env, seed: int, regrets: RegretOf | None = None) -> None:
        super().__init__(env)
        self._instance, self._regrets = env.get_wrapper_attr("instance"), regrets
        self._by_class = empty_totals(self._instance, 1)[0, FIRST_CLASS:].reshape(-1, 4)
        self._rates = node_rates(self._instance) if self._by_class.size else []
        self.profit = self.regret = self.outsourced = self.jobs = 0.0
        self.action: int | None = None
        self.peaks = [0.0] * len(self._instance.nodes)  # The highest counts, with a job just sent.
        self._is_stale = isinstance(batch_of(env), StaleBatch)
        self.restart(seed)

    def restart(self, seed: int | None = None) -> None:
        observation, self._info = self.env.reset(seed=seed)
        self.state: list[float] = observation.tolist()

    def reset(self, **_: Any) -> tuple[Array, Info]:
        return np.array(self.state, np.float32), dict(self._info)

    def step(self, action: Any) -> tuple[Array, Any, bool, bool, Info]:
        state = batch_of(self.env).jobs[0].tolist() if self._is_stale else self.state
        observation, reward, _, _, self._info = self.env.step(action)
        if (k := int(action) - 1) >= 0:
            self.peaks[k] = max(self.peaks[k], state[k] + 1)
        if self._regrets is not None:
            self.regret += self._regrets(state, int(action))
        if self._rates:
            self._count_by_class(state, k, self._info["outsourced"])
        self.profit += float(reward)
        self.outsourced += self._info["outsourced"]
        self.jobs += 1
        self.state, self.action = observation.tolist(), int(action)
        return observation, reward, False, False, self._info

    def _count_by_class(self, state: Sequence[float], k: int, outsourced: bool) -> None:
        arrays = context_arrays(self._instance)
        context = contexts_of(self._instance, np.array(state))
        z, j = divmod(int(context), len(arrays.shares))
        risk = 0.0 if outsourced else self._rates[k].abandonment[z, int(state[k])]
        if isinstance(self.unwrapped, CloudRouteJobsEnv):  # There a job's fate is known at once.
            risk = self._info["abandoned"]
        cost = arrays.outsourcing[z, j] if outsourced else arrays.fees[j, k]
        self._by_class[j] += 1, outsourced, risk, arrays.prices[j] * (1 - risk) - cost

    def take_totals(self) -> tuple[float, ...]:
        """Since the last call: a row as in `empty_totals`, and then the number of jobs."""
        totals = (
            self.profit,
            self.outsourced,
            self.regret,
            *batch_of(self.env).take_tallies()[0],
            *self._by_class.flat,
            self.jobs,
        )
        self._by_class[:] = 0
        self.profit = self.regret = self.outsourced = self.jobs = 0.0
        return totals


class SideBySide:
    """Scalar environments with as much of a Stable-Baselines3 `VecEnv` as its wrappers use.

    The library's own `DummyVecEnv` would load torch, and copies every info, which is slow.
    """

    def __init__(self, envs: list[gym.Env]) -> None:
        self.envs, self.num_envs = envs, len(envs)
        self.observation_space, self.action_space = envs[0].observation_space, envs[0].action_space
        self.render_mode = None

    def reset(self) -> Any:
        return stacked(self.observation_space, [env.reset()[0] for env in self.envs])

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Floats, Bools, list[Info]]:
        steps = []
        for env, action in zip(self.envs, self._actions, strict=True):
            observation, reward, terminated, truncated, info = env.step(action)
            if terminated or truncated:
                info, observation = info | {"terminal_observation": observation}, env.reset()[0]
            steps.append((observation, reward, terminated or truncated, info))
        seen, rewards, dones, infos = zip(*steps, strict=True)
        return stacked(self.observation_space, seen), np.array(rewards), np.array(dones), [*infos]

    def step(self, actions: Any) -> tuple[Any, Floats, Bools, list[Info]]:
        self.step_async(actions)
        return self.step_wait()

    def get_attr(self, name: str, indices: Any = None) -> list[Any]:
        rows = range(self.num_envs) if indices is None else np.ravel(indices)
        return [self.envs[row].get_wrapper_attr(name) for row in rows]

    def env_method(self, name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        return [method(*args, **kwargs) for method in self.get_attr(name, indices)]
