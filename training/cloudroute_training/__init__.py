"""Stable-Baselines3 agents: training them, saving, exporting and benchmarking them.

The names in `__all__` are public. The folders below are internal, and may change in any release.
"""

from cloudroute_env.support import keep_old_paths

from ._old_paths import OLD_PATHS
from .algorithms import make_vec_env
from .benchmark import Benchmark, run_benchmark
from .protocols import OutOfStepsError
from .runs import ExactGapCallback, export_policy, load_agent, train
from .scorecards import Scorecard, load_scorecard
from .tracks import run_track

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

keep_old_paths(__name__, OLD_PATHS)
