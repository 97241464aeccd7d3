"""Stable-Baselines3 agents: with our recipe, with the library's defaults, and with memory."""

from contextlib import suppress
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger

from cloudroute_env.dynamics import Batch
from cloudroute_env.envs import Setting
from cloudroute_env.model import Instance
from cloudroute_env.support import Array, Info
from cloudroute_training.algorithms import TrainingBatch, unchecked_distributions
from cloudroute_training.benchmark.protocol import MeteredEnv, OutOfStepsError, best_index_policy
from cloudroute_training.runs import (
    around_batch,
    build_model,
    learn,
    network_arguments,
    one_thread,
    plan,
    schedule,
)

from ._estimating import estimate_while_acting

_OPENING_STEPS = 2000
_COPIES, _STOCK_COPIES = 256, 16
_BORROWED = (
    "features_extractor_class",
    "features_extractor_kwargs",
    "activation_fn",
    "optimizer_kwargs",
)


class _BorrowedBatch(TrainingBatch):
    """The aids of a `TrainingBatch` for `instance`, around the steps of other environments."""

    def __init__(self, instance: Instance, envs: VectorEnv) -> None:
        super().__init__(instance, envs.num_envs, "expected", "empty", True, True)
        self._envs, self.observation_space = envs, envs.single_observation_space  # type: ignore[assignment]
        self._note(envs.reset()[0])

    def _note(self, observations: Array) -> None:
        self._seen, self.jobs[:] = observations.copy(), observations[:, : self.jobs.shape[1]]

    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        """The systems go on."""

    def observations(self) -> Array:
        return self._seen

    def _move(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        observations, rewards, _, _, infos = self._envs.step(actions)
        self._note(observations)
        return observations, rewards, {key: infos[key] for key in infos if key[0] != "_"}


def _borrowed(instance: Instance, env: MeteredEnv, copies: int) -> Batch:
    return _BorrowedBatch(instance, env.vector(copies, max_episode_steps=None))


def tuned(algorithm: str, env: MeteredEnv, seed: int) -> BaseAlgorithm:
    """Where the rates are hidden, the recipe takes its scales from a first estimate of them."""
    opening = min(_OPENING_STEPS, env.steps_left // 2)
    instance = getattr(env, "instance", None) or estimate_while_acting(
        best_index_policy, env, seed, opening
    )
    setting = Setting(instance, refresh=env.refresh)
    run = plan(algorithm, setting, seed, env.steps_left, "tuned", {"n_envs": _COPIES})
    batch = _borrowed(instance, env, run.settings["n_envs"])
    with one_thread():
        model = build_model(run, around_batch(run, batch, True), seed)
        with suppress(OutOfStepsError):
            learn(model, run, None, None)
    return model


def _until_out_of_steps(model: BaseAlgorithm, env: MeteredEnv) -> BaseAlgorithm:
    model.set_logger(Logger(None, []))
    with unchecked_distributions(), suppress(OutOfStepsError):
        model.learn(env.steps_left)
    return model


def stock(algorithm: Any, env: MeteredEnv, seed: int) -> BaseAlgorithm:
    """Every hyperparameter is the library's. PPO gets the quicker form of its own optimiser."""
    quicker = {"optimizer_kwargs": {"fused": True, "eps": 1e-5}} if algorithm is PPO else None
    with one_thread():
        envs = env.vec_env(_STOCK_COPIES, infos=False)
        model = algorithm("MlpPolicy", envs, policy_kwargs=quicker, seed=seed, device="cpu")
        return _until_out_of_steps(model, env)


def recurrent_ppo(env: MeteredEnv, seed: int) -> BaseAlgorithm:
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
            around_batch(run, _borrowed(env.instance, env, _COPIES), True),
            learning_rate=schedule([5e-3, 0.0]),
            n_steps=32,
            batch_size=4 * _COPIES,
            n_epochs=1,
            gamma=0.995,
            gae_lambda=0.9,
            ent_coef=0.003,
            policy_kwargs=network | {"lstm_hidden_size": 32, "net_arch": [32]},
            seed=seed,
            device="cpu",
        )
        return _until_out_of_steps(model, env)
