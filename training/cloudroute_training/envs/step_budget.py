"""The account of a run on a track, which counts an agent's steps and its regret unseen."""

import math
import os
import time
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from cloudroute_baselines.agent import AgentLike, draw_actions
from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.evaluation.adapter.encodings import Shuffle
from cloudroute_baselines.evaluation.method import method_for
from cloudroute_baselines.evaluation.regret import regret_table
from cloudroute_baselines.evaluation.simulation import warmup_jobs
from cloudroute_env.dynamics.batch import Batch, WrappedBatch
from cloudroute_env.dynamics.stale import StaleBatch
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.states import in_contexts
from cloudroute_env.support import Array, Info, checks

MODEL_FREE, DEFAULT, INFORMED = DIVISIONS = "model-free", "default", "informed"
_POINTS_PER_DECADE = 8
_LONGEST_WARMUP = 20_000
# A system that starts empty needs so many steps for a policy to meet its long-run queues.
_STEPS_PER_SYSTEM = 1500
_FEWEST_SYSTEMS, _MOST_RUNNING_SYSTEMS = 64, 2048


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
    """What an agent meets. Systems start empty, unless an `opening` policy runs them first.

    The states that an opening leaves give the rates away, so it is only for rates that are known.
    """

    reward: str
    division: str = INFORMED
    opening: str | None = None
    shuffle: Shuffle | None = None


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
        self._most_systems = max(_FEWEST_SYSTEMS, steps // _STEPS_PER_SYSTEM)
        if conditions.opening:
            self._most_systems = _MOST_RUNNING_SYSTEMS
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

    @property
    def systems_left(self) -> int:
        """The environment that the agent is handed does not count."""
        return self._most_systems + 1 - self._copies

    def next_seed(self) -> int:
        """For the spaces and the generator of the environment that was made last."""
        return int(np.random.default_rng([self._seed, self._copies, 1]).integers(2**32))

    def new_batch(self, copies: int) -> Batch:
        fresh, first = Setting(self._setting.instance), self._copies
        if checks.whole("the number of environments", copies, 1) > self.systems_left:
            raise ValueError(
                f"a run of {self.steps:,} steps may have at most {self._most_systems:,} more "
                f"systems in all. It has {self.systems_left:,} left, and asks for {copies:,}"
            )
        self._copies += copies
        rng, rows = np.random.default_rng([self._seed, first]), np.arange(copies)
        batch = fresh.batch(copies, self.conditions.reward)
        batch.seed(rows.tolist(), rng.integers(2**63, size=copies).tolist())
        if self.conditions.opening:
            batch.restart(rows)
            _run_opening(batch, self.conditions.opening, rng)
        else:  # Always in the first class and regime, as drawn ones would tell their shares.
            counts = np.zeros((copies, len(fresh.instance.nodes)), int)
            batch.restart(rows, {"state": in_contexts(fresh.instance, counts, 0 * rows)})
        if self._setting.refresh is not None:
            batch = StaleBatch(batch, self._setting.refresh)
            batch.poll()
        batch = _BudgetedBatch(batch, self)
        return _ShuffledBatch(batch, self.conditions.shuffle) if self.conditions.shuffle else batch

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


def _run_opening(batch: Batch, policy: str, rng: np.random.Generator) -> None:
    setting, copies = Setting(batch.instance), len(batch.jobs)
    opening, paused = adapt(setting, policy), np.zeros(copies, bool)
    for _ in range(min(warmup_jobs(setting), _LONGEST_WARMUP)):
        batch.advance(draw_actions(opening.probabilities(batch.jobs), rng.random(copies)), paused)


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
        is_informed = self._budget.conditions.division == INFORMED
        return infos if is_informed else {"action_mask": infos["action_mask"]}


class _ShuffledBatch(WrappedBatch):
    def __init__(self, inner: Batch, shuffle: Shuffle) -> None:
        super().__init__(inner)
        self._shuffle, self.observation_space = shuffle, shuffle.space(inner.observation_space)

    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        states, rewards, infos = self.inner.advance(self._shuffle.actions[actions], paused)
        return self._shuffle.observations(states), rewards, self._shuffle.infos(infos)

    def observe(self) -> tuple[Array, Info]:
        states, infos = self.inner.observe()
        return self._shuffle.observations(states), self._shuffle.infos(infos)

    def masks(self) -> NDArray[np.int8]:
        return self._shuffle.by_action(self.inner.masks())
