"""Stable-Baselines3 agents: the adapter, the recipes, and saved and shipped agents."""

from ._adapter import make_vec_env
from ._benchmark import Benchmark, run_benchmark
from ._callbacks import ExactGapCallback
from ._saving import load_agent
from ._train import train

__all__ = ["Benchmark", "ExactGapCallback", "load_agent", "make_vec_env", "run_benchmark", "train"]
