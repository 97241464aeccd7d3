"""The environments of a track, which count an agent's steps and its regret out of its sight."""

import math
import os
import time
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv

from cloudroute_baselines.agent import AgentLike, draw_actions
from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.evaluation.method import method_for
from cloudroute_baselines.evaluation.regret import regret_table
from cloudroute_baselines.evaluation.simulation import warmup_jobs
from cloudroute_env.dynamics.batch import Batch, WrappedBatch
from cloudroute_env.dynamics.stale import StaleBatch
from cloudroute_env.envs.scalar import ScalarEnv, first_row
from cloudroute_env.envs.setting import Setting
from cloudroute_env.envs.vector import AutoresetEnv
from cloudroute_env.support import Array, Info, checks

from .vec_env import NativeVecEnv

MOST_COPIES = 2048
_POINTS_PER_DECADE = 8
_LONGEST_WARMUP = 20_000
KnownTerms = dict[str, Any]

_EPISODE_STEPS = 1000
_OF_A_BUDGET = {"steps", "used", "hand_in", "timed", "new_batch"}
_OF_A_BATCH = {"seed", "reseed", "restart", "advance", "observe", "masks", "jobs", "jobs_left"}


class OutOfStepsError(RuntimeError):
    """An agent on a track has asked for more steps than it has left.

    The step is not taken. If the agent has given its policy to `env.hand_in`, this ends the run
    well. Otherwise the agent must catch it and return its policy, or the run fails.

    Examples:
        >>> from stable_baselines3 import A2C
        >>> def learn(env, seed):
        ...     model = A2C("MlpPolicy", env.vec_env(16), seed=seed)
        ...     env.hand_in(model)
        ...     model.learn(10**9)
    """


def checkpoints(steps: int) -> list[int]:
    """The step counts of a regret curve, which include the powers of ten from 100 up."""
    powers = range(2 * _POINTS_PER_DECADE, math.ceil(_POINTS_PER_DECADE * math.log10(steps)))
    return sorted({round(10 ** (power / _POINTS_PER_DECADE)) for power in powers} | {steps})


class Conditions(NamedTuple):
    """What an agent meets. The `opening` policy runs each system before the agent takes over."""

    reward: str
    opening: str = "bs"
    is_informed: bool = True  # If not, it gets no terms, and the infos have only the action mask.


def refuse_copying(_: object) -> NoReturn:
    raise TypeError(
        "a track's environment cannot be copied or sent to another process, where its steps would "
        "not be counted; env.another(), env.vector(n) and env.vec_env(n) give you more"
    )


class StepBudget:
    """The account of one run, which all its environments share. A fleet has only steps to count."""

    __reduce__ = refuse_copying

    def __init__(self, setting: Setting, steps: int, seed: int, conditions: Conditions) -> None:
        self._setting, self._seed, self.conditions = setting, seed, conditions
        knows_regret = method_for(setting).knows_regret
        self._regrets = regret_table(setting.instance) if knows_regret else None
        self._marks, self._process = checkpoints(steps), os.getpid()
        self._curve: list[float] = []
        self._regret, self._copies = 0.0, 0
        self.steps, self.used, self.is_open = steps, 0, True
        self.handed_in: AgentLike | None = None
        self.seconds = 0.0  # Those that the agent's calls have spent in its environments.

    def hand_in(self, policy: AgentLike) -> None:
        self.handed_in = policy

    def timed(self, function: Callable[..., Any], *arguments: Any) -> Any:
        started = time.perf_counter()
        try:
            return function(*arguments)
        finally:
            self.seconds += time.perf_counter() - started

    def new_batch(self, copies: int) -> Batch:
        """More systems, which the opening policy has been running for a while."""
        fresh, first = Setting(self._setting.instance), self._copies
        if first + checks.whole("the number of environments", copies, 1) > MOST_COPIES + 1:
            raise ValueError(f"a run may have at most {MOST_COPIES:,} more environments in all")
        self._copies += copies
        rng, rows = np.random.default_rng([self._seed, first]), np.arange(copies)
        batch = fresh.batch(copies, self.conditions.reward)
        batch.seed(rows.tolist(), rng.integers(2**63, size=copies).tolist())
        batch.restart(rows)
        opening, paused = adapt(fresh, self.conditions.opening), np.zeros(copies, bool)
        for _ in range(min(warmup_jobs(fresh), _LONGEST_WARMUP)):
            batch.advance(
                draw_actions(opening.probabilities(batch.jobs), rng.random(copies)), paused
            )
        if self._setting.refresh is None:
            return _BudgetedBatch(batch, self)
        stale = StaleBatch(batch, self._setting.refresh)
        stale.poll()
        return _BudgetedBatch(stale, self)

    def charge(self, states: Array, actions: Array) -> None:
        """Count these steps, or raise if they may not be taken."""
        if os.getpid() != self._process:
            refuse_copying(self)
        if not self.is_open or self.used + len(actions) > self.steps:
            raise OutOfStepsError(
                f"the agent has used {self.used:,} of its {self.steps:,} steps, and asks for "
                f"{len(actions):,} more. It must stop by env.steps_left, or give its policy to "
                "env.hand_in before it starts to learn"
            )
        if self._regrets is not None:
            sums = self._regret + self._regrets.of(states, actions).cumsum()
            for mark in self._marks[len(self._curve) :]:
                if mark > self.used + len(actions):
                    break
                self._curve.append(float(sums[mark - self.used - 1]))
            self._regret = float(sums[-1])
        self.used += len(actions)

    def curve(self, final_loss: float) -> list[list[float]]:
        """Steps and cumulative regret. Each unused step costs the final policy's loss per job."""
        later = [self._regret + (mark - self.used) * final_loss for mark in self._marks]
        regrets = self._curve + later[len(self._curve) :]
        return [[mark, regret] for mark, regret in zip(self._marks, regrets, strict=True)]


class _BudgetedBatch(WrappedBatch):
    """Its systems never start again, as an agent could otherwise throw its long queues away."""

    def __init__(self, inner: Batch, budget: StepBudget) -> None:
        super().__init__(inner)
        self._budget = budget

    def seed(self, rows: list[int], seeds: list[int]) -> None:
        """The run's seed alone decides the jobs."""

    reseed = seed

    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        if (options or {}).get("state") is not None:
            raise ValueError("on a track, an agent cannot choose the state")

    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        if not paused.any():
            self._budget.charge(self.jobs, actions)
        elif not paused.all():
            self._budget.charge(self.jobs[~paused], actions[~paused])
        observations, rewards, infos = super().advance(actions, paused)
        return observations, rewards, self._told(infos)

    def observe(self) -> tuple[Array, Info]:
        observations, infos = super().observe()
        return observations, self._told(infos)

    def _told(self, infos: Info) -> Info:
        is_informed = self._budget.conditions.is_informed
        return infos if is_informed else {"action_mask": infos["action_mask"]}


class _Sealed:
    """It passes some names on to an object, to which none of its attributes leads."""

    __reduce__ = refuse_copying

    def __init__(self, target: object, names: set[str]) -> None:
        self._fetch = lambda name: getattr(target if name in names else None, name)

    def __getattr__(self, name: str) -> Any:
        return self._fetch(name)


class _Access(NamedTuple):
    """All that an environment keeps of its problem and its run."""

    budget: Any
    terms: KnownTerms | None
    refresh: float | None
    hides_rates: bool

    def restrict(self, env: Any) -> None:
        env._access = self
        if self.hides_rates:
            env._batch = _Sealed(env._batch, {*_OF_A_BATCH, "reward_kind"})


class _BudgetedVectorEnv(AutoresetEnv, VectorEnv):  # skrl looks at the direct bases.
    _access: _Access

    def step(self, actions: Any) -> Any:
        return self._access.budget.timed(super().step, actions)


class BudgetedEnv(ScalarEnv, gym.Env):
    """docs/tracks.md describes what it offers. Where the rates are hidden, it has no `instance`."""

    metadata = {"render_modes": []}  # noqa: RUF012
    _access: _Access

    def __init__(self, access: _Access) -> None:
        super().__init__(access.budget.timed(access.budget.new_batch, 1), None)
        self._age = 0
        access.restrict(self)

    @classmethod
    def of(
        cls, budget: StepBudget, terms: KnownTerms | None, refresh: float | None, hides_rates: bool
    ) -> "BudgetedEnv":
        sealed = _Sealed(budget, _OF_A_BUDGET)
        return cls(_Access(sealed, terms, refresh, hides_rates))

    @property
    def terms(self) -> KnownTerms:
        if self._access.terms is None:
            raise AttributeError("env.terms is only for the informed division; add --informed")
        return self._access.terms

    @property
    def refresh(self) -> float | None:
        return self._access.refresh

    @property
    def steps_left(self) -> int:
        return self._access.budget.steps - self._access.budget.used

    def hand_in(self, policy: AgentLike) -> AgentLike:
        """Have `policy` scored as it then is, if the function runs out of steps or returns None."""
        self._access.budget.hand_in(policy)
        return policy

    def step(self, action: Any) -> Any:
        return self._access.budget.timed(super().step, action)

    def reset(self, **arguments: Any) -> tuple[Array, Info]:
        self._age = 0
        return super().reset(**arguments)

    def _step(self, action: int) -> tuple[Array, float, bool, Info]:
        observations, rewards, infos = self._batch.advance(np.array([action]), np.zeros(1, bool))
        self._age += 1
        return observations[0], float(rewards[0]), self._age >= _EPISODE_STEPS, first_row(infos)

    def another(self) -> "BudgetedEnv":
        """One more system on the same account, for a library that makes its own vectors."""
        return BudgetedEnv(self._access)

    def vector(
        self,
        num_envs: int,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = _EPISODE_STEPS,
        numpy_info: bool = False,
    ) -> AutoresetEnv:
        """So many more systems as a Gymnasium vector environment, on the same account."""
        batch = self._access.budget.timed(self._access.budget.new_batch, num_envs)
        envs = _BudgetedVectorEnv(batch, max_episode_steps, autoreset_mode, None, numpy_info)
        self._access.restrict(envs)
        return envs

    def vec_env(self, n_envs: int, infos: bool = True) -> VecEnv:
        """The same for Stable-Baselines3. `infos` is as in `make_vec_env`."""
        return NativeVecEnv(self.vector(n_envs, AutoresetMode.SAME_STEP), infos)
