"""Stable-Baselines3's PPO enters the transfer track. It trains for a few minutes.

cloudroute benchmark --track transfer --agents examples/transfer/sb3_ppo.py:learn
"""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from cloudroute_training import make_vec_env


def learn(instances: list[str], seed: int, timesteps: int = 10_000_000) -> PPO:
    envs = VecNormalize(make_vec_env(instances, 1024, infos=False), gamma=0.97)
    model = PPO(
        "MlpPolicy",
        envs,
        learning_rate=lambda left: 3e-3 * left,
        n_steps=32,
        batch_size=2048,
        n_epochs=2,
        gamma=0.97,
        gae_lambda=0.8,
        seed=seed,
    )
    return model.learn(timesteps)
