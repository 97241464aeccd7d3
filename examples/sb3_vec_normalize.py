"""Stable-Baselines3's PPO behind VecNormalize, scored exactly, then saved and loaded again."""

import argparse
import tempfile
from pathlib import Path

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from cloudroute_baselines import evaluate
from cloudroute_training import make_vec_env

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--instance", default="tiny")
parser.add_argument("--steps", type=int, default=300_000)
args = parser.parse_args()

env = VecNormalize(make_vec_env(args.instance, n_envs=64, seed=0))
model = PPO("MlpPolicy", env, n_steps=64, batch_size=512, learning_rate=1e-3, seed=0, device="cpu")
model.learn(args.steps)

# `evaluate` finds the statistics in the model's environment, and normalises every state with them.
print(f"Exact gap to the optimum: {evaluate(args.instance, model).gap_percent:.3f}%")

# The statistics are not part of the model's file. Save them too, and load the model with them.
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    model.save(folder / "model.zip")
    env.save(str(folder / "statistics.pkl"))
    env = VecNormalize.load(str(folder / "statistics.pkl"), make_vec_env(args.instance))
    loaded = PPO.load(folder / "model.zip", env=env, device="cpu")
print(f"After loading: {evaluate(args.instance, loaded).gap_percent:.3f}%")
