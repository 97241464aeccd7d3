"""Stable-Baselines3's PPO enters the unseen track.

cloudroute benchmark --track unseen --quick --agents examples/unseen/sb3_ppo.py:learn
"""

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize


def learn(env: gym.Env, seed: int) -> None:
    envs = VecNormalize(env.vec_env(32), gamma=0.9)
    model = PPO("MlpPolicy", envs, n_steps=32, batch_size=256, n_epochs=4, gamma=0.9, seed=seed)
    env.hand_in(model)  # It is scored as it is when the steps run out.
    model.learn(env.steps_left)
