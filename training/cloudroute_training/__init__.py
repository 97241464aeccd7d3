"""Stable-Baselines3 agents: training them, saving, exporting and benchmarking them.

The names in `__all__` are public. The folders below are internal, and may change in any release.
"""

from cloudroute_env.support import register_pickle_paths

from .benchmark import Benchmark, run_benchmark, run_track
from .benchmark.scorecard import Scorecard, load_scorecard
from .envs import OutOfStepsError, make_vec_env
from .runs import ExactGapCallback, export_policy, load_agent, train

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
