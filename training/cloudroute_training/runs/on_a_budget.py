"""Our recipe's agents, on environments that a track hands out."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.base_class import BaseAlgorithm

from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.instance import Instance
from cloudroute_env.support import Array, Info, one_thread
from cloudroute_training.algorithms.certainty_equivalence import (
    ExpectedRewards,
    Experience,
    RateEstimate,
    best_index_policy,
    estimate_while_acting,
)
from cloudroute_training.algorithms.stable_baselines import schedule, until_out_of_steps
from cloudroute_training.envs.budgeted_env import BudgetedEnv
from cloudroute_training.envs.step_budget import OutOfStepsError
from cloudroute_training.envs.training_batch import TrainingBatch

from .models import around_batch, build_model, network_arguments
from .train import learn, plan

_OPENING_STEPS = 2000
_STALE_COPIES = 256
_BORROWED = (
    "features_extractor_class",
    "features_extractor_kwargs",
    "activation_fn",
    "optimizer_kwargs",
)


class _BorrowedBatch(TrainingBatch):
    """The aids of a `TrainingBatch` for `instance`, around the steps of a track's environments.

    With an `estimate`, the rewards are the expected ones of the estimated rates.
    """

    def __init__(
        self,
        instance: Instance,
        env: BudgetedEnv,
        copies: int,
        estimate: RateEstimate | None = None,
        centring: bool = True,
    ) -> None:
        super().__init__(instance, copies, "expected", "empty", True, centring)
        self._envs = env.vector(copies, max_episode_steps=None)
        self.observation_space = self._envs.single_observation_space  # type: ignore[assignment]
        self._expected = estimate and ExpectedRewards(estimate, copies)
        self._note(self._envs.reset()[0])

    def _note(self, observations: Array) -> None:
        self._seen, self.jobs[:] = observations.copy(), observations[:, : self.jobs.shape[1]]

    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        """The systems go on."""

    def observations(self) -> Array:
        return self._seen

    def _move(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        observations, rewards, _, _, infos = self._envs.step(actions)
        if self._expected:
            rewards = self._expected(Experience(self._seen, actions, rewards, observations, infos))
        self._note(observations)
        return observations, rewards, {key: infos[key] for key in infos if key[0] != "_"}


def tuned(algorithm: str, env: BudgetedEnv, seed: int, **settings: Any) -> BaseAlgorithm:
    """Where the rates are hidden, the recipe takes its scales from a first estimate of them."""
    instance, estimate = getattr(env, "instance", None), None
    if instance is None:
        opening, estimate = min(_OPENING_STEPS, env.steps_left // 2), RateEstimate(env.terms)
        instance = estimate_while_acting(estimate, best_index_policy, env, seed, opening).instance
    if env.refresh is not None:
        settings = {"n_envs": _STALE_COPIES} | settings
    setting = Setting(instance, refresh=env.refresh)
    planned = partial(plan, algorithm, setting, seed, env.steps_left, "tuned")
    run = planned(
        {"n_envs": min(planned(settings).settings["n_envs"], env.systems_left)} | settings
    )
    copies, reward, centring = (run.settings[name] for name in ("n_envs", "reward", "centring"))
    batch = _BorrowedBatch(
        instance, env, copies, estimate if reward == "expected" else None, centring
    )
    with one_thread():
        model = build_model(run, around_batch(run, batch, centring), seed)
        with suppress(OutOfStepsError):
            learn(model, run, None, None)
    return model


def recurrent_ppo(env: BudgetedEnv, seed: int) -> BaseAlgorithm:
    """An LSTM on the features and the centred rewards of our recipe."""
    try:
        from sb3_contrib import RecurrentPPO
    except ImportError:
        raise ValueError("recurrent-ppo needs sb3-contrib; install that package") from None
    run = plan("ppo", Setting(env.instance, refresh=env.refresh), seed, env.steps_left, "tuned", {})
    network = {key: value for key, value in network_arguments(run).items() if key in _BORROWED}
    with one_thread():
        model = RecurrentPPO(
            "MlpLstmPolicy",
            around_batch(run, _BorrowedBatch(env.instance, env, _STALE_COPIES), True),
            learning_rate=schedule([5e-3, 0.0]),
            n_steps=32,
            batch_size=4 * _STALE_COPIES,
            n_epochs=1,
            gamma=0.995,
            gae_lambda=0.9,
            ent_coef=0.003,
            policy_kwargs=network | {"lstm_hidden_size": 32, "net_arch": [32]},
            seed=seed,
            device="cpu",
        )
        return until_out_of_steps(model, env)
