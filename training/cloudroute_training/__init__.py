"""Stable-Baselines3 agents: training them, saving, exporting and benchmarking them.

The names in `__all__` are public. The folders below are internal, and may change in any release.
"""

from cloudroute_env.support import register_pickle_paths

from .benchmark.public import Benchmark, run_benchmark, run_track
from .benchmark.scorecard.scorecard import Scorecard, load_scorecard
from .envs.step_budget import OutOfStepsError
from .envs.vec_env import make_vec_env
from .runs.exact_gap import ExactGapCallback
from .runs.export import export_policy
from .runs.saving import load_agent
from .runs.train import train

__all__ = [
    "Benchmark",
    "ExactGapCallback",
    "OutOfStepsError",
    "Scorecard",
    "export_policy",
    "load_agent",
    "load_scorecard",
    "make_vec_env",
    "run_benchmark",
    "run_track",
    "train",
]

register_pickle_paths(__name__)
