"""The PPO and the DQN of Stable-Baselines3, with settings that suit 100,000 steps.

Both are the library's own classes and networks, behind its `VecNormalize`, which scales the
observations and the rewards. The learning rate falls to 0 over the run.

J. Schulman et al. (2017), Proximal policy optimization algorithms, arXiv:1707.06347.
V. Mnih et al. (2015), Human-level control through deep reinforcement learning, Nature 518.
A. Raffin et al. (2021), Stable-Baselines3: reliable reinforcement learning implementations, Journal
of Machine Learning Research 22.
"""

from contextlib import suppress
from typing import Any

from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

from cloudroute_env.support import one_thread
from cloudroute_training.envs.budgeted_env import BudgetedEnv
from cloudroute_training.envs.step_budget import OutOfStepsError

from .ppo import unchecked_distributions

_STOCK_COPIES = 16
_PPO: dict[str, Any] = {
    "n_envs": 64,
    "n_steps": 8,
    "batch_size": 256,
    "n_epochs": 2,
    "learning_rate": 0.01,
    "gamma": 0.9,
    "gae_lambda": 0.5,
    "ent_coef": 0.01,
}
_DQN: dict[str, Any] = {
    "n_envs": 64,
    "train_freq": 1,
    "batch_size": 512,
    "learning_rate": 0.03,
    "gamma": 0.9,
    "target_update_interval": 250,
    "exploration_fraction": 0.1,
    "exploration_final_eps": 0.05,
}


def fused_adam(is_ppo: bool) -> dict[str, Any]:
    """The arguments of the library's own Adam, in its quicker form."""
    return {"fused": True, "eps": 1e-5 if is_ppo else 1e-8}


def until_out_of_steps(model: BaseAlgorithm, env: BudgetedEnv) -> BaseAlgorithm:
    model.set_logger(Logger(None, []))
    with unchecked_distributions(), suppress(OutOfStepsError):
        model.learn(env.steps_left)
    return model


def stock(name: str, env: BudgetedEnv, seed: int) -> BaseAlgorithm:
    """Every hyperparameter is the library's. PPO gets the quicker form of its own optimiser."""
    algorithm: Any = {"a2c": A2C, "dqn": DQN, "ppo": PPO}[name]
    quicker = {"optimizer_kwargs": fused_adam(True)} if algorithm is PPO else None
    with one_thread():
        envs = env.vec_env(_STOCK_COPIES, infos=False)
        model = algorithm("MlpPolicy", envs, policy_kwargs=quicker, seed=seed, device="cpu")
        return until_out_of_steps(model, env)


def _normalised(
    algorithm: Any, env: BudgetedEnv, seed: int, n_envs: int, learning_rate: float, **settings: Any
) -> BaseAlgorithm:
    settings["learning_rate"] = schedule([learning_rate, 0.0])
    settings["policy_kwargs"] = {"optimizer_kwargs": fused_adam(algorithm is PPO)}
    with one_thread():
        envs = VecNormalize(env.vec_env(n_envs, infos=False), gamma=settings["gamma"])
        model = algorithm("MlpPolicy", envs, seed=seed, device="cpu", **settings)
        return until_out_of_steps(model, env)


def library_ppo(env: BudgetedEnv, seed: int, **settings: Any) -> BaseAlgorithm:
    return _normalised(PPO, env, seed, **_PPO | settings)


def library_dqn(env: BudgetedEnv, seed: int, **settings: Any) -> BaseAlgorithm:
    return _normalised(DQN, env, seed, **_DQN | settings)


def schedule(value: Any) -> Any:
    """A pair of numbers as a linear schedule; anything else as it is."""
    return LinearSchedule(value[0], value[1], 1.0) if isinstance(value, list | tuple) else value
