"""The environments that an agent gets on a track, which all share one `StepBudget`."""

from typing import TYPE_CHECKING, Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, VectorEnv

from cloudroute_baselines.agent import AgentLike
from cloudroute_env.envs.scalar import ScalarEnv, first_row
from cloudroute_env.envs.setting import Setting
from cloudroute_env.envs.vector import AutoresetEnv
from cloudroute_env.model.spaces import observation_space
from cloudroute_env.support import Array, Info, Ints

from .step_budget import StepBudget, refuse_copying

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

KnownTerms = dict[str, Any]

_EPISODE_STEPS = 1000
_OF_A_BUDGET = {"steps", "used", "systems_left", "hand_in", "timed", "new_batch", "next_seed"}
_OF_A_BATCH = {"seed", "reseed", "restart", "advance", "observe", "masks", "jobs", "jobs_left"}


class _Sealed:
    """It passes some names on to an object, to which none of its attributes leads."""

    __reduce__ = refuse_copying

    def __init__(self, target: object, names: set[str]) -> None:
        def fetch(name: str) -> Any:
            if name not in names:
                raise AttributeError(f"on this track, an environment does not tell its {name}")
            return getattr(target, name)

        self._fetch = fetch

    def __getattr__(self, name: str) -> Any:
        return self._fetch(name)


class _Access(NamedTuple):
    """All that an environment keeps of its problem and its run."""

    budget: Any
    terms: KnownTerms | None
    refresh: float | None
    hides_rates: bool
    levels: Ints | None

    def restrict(self, env: Any, episode_steps: int | None) -> None:
        """The spec is nondeterministic, as a reset with a seed does not bring a state back."""
        env._access, seed = self, self.budget.next_seed()
        env.spec = EnvSpec(
            "CloudRouteTrack", nondeterministic=True, max_episode_steps=episode_steps
        )
        env.np_random = np.random.default_rng(seed)
        for name in ("observation", "action", "single_observation", "single_action"):
            if space := getattr(env, f"{name}_space", None):
                space.seed(seed := seed + 1)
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
        access.restrict(self, _EPISODE_STEPS)

    @classmethod
    def of(
        cls, budget: StepBudget, setting: Setting, terms: KnownTerms | None, hides_rates: bool
    ) -> "BudgetedEnv":
        levels = observation_space(setting.instance).high.astype(int) + 1
        if shuffle := budget.conditions.shuffle:
            levels = levels[shuffle.entries]
        sealed, told = _Sealed(budget, _OF_A_BUDGET), None if setting.refresh else levels
        return cls(_Access(sealed, terms, setting.refresh, hides_rates, told))

    @property
    def terms(self) -> KnownTerms:
        if self._access.terms is None:
            raise AttributeError("env.terms is only for --division informed")
        return self._access.terms

    @property
    def refresh(self) -> float | None:
        return self._access.refresh

    @property
    def levels(self) -> Ints:
        """How many evenly spaced values each entry of an observation takes."""
        if self._access.levels is None:
            raise AttributeError("stale observations have no levels, as they include an age")
        return self._access.levels.copy()

    @property
    def systems_left(self) -> int:
        return self._access.budget.systems_left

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
        self._access.restrict(envs, None if max_episode_steps == -1 else max_episode_steps)
        return envs

    def vec_env(self, n_envs: int, infos: bool = True) -> "VecEnv":
        """The same for Stable-Baselines3. `infos` is as in `make_vec_env`."""
        from .vec_env import NativeVecEnv  # Only here, as it loads torch.

        return NativeVecEnv(self.vector(n_envs, AutoresetMode.SAME_STEP), infos)
