"""The environments that an agent learns in on the tracks that count its steps."""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv

from cloudroute_baselines.agent import AgentLike
from cloudroute_env.envs import AutoresetEnv, ScalarEnv, first_row
from cloudroute_env.support import Array, Info

from ._step_budget import StepBudget, refuse_copying
from ._vec_env import NativeVecEnv

KnownTerms = dict[str, Any]

_EPISODE_STEPS = 1000
_OF_A_BUDGET = {"steps", "used", "hand_in", "timed", "new_batch"}
_OF_A_BATCH = {"seed", "reseed", "restart", "advance", "observe", "masks", "jobs", "jobs_left"}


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
