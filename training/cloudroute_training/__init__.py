"""Stable-Baselines3 agents: training them, saving, exporting and benchmarking them.

The names in `__all__` are public. The folders below are internal, and may change in any release.
"""

from cloudroute_env.support import keep_old_paths

from ._old_paths import OLD_PATHS
from .algorithms import make_vec_env
from .benchmark import run_benchmark, run_track
from .benchmark.protocol import OutOfStepsError
from .benchmark.scorecard import Scorecard, load_scorecard
from .benchmark.tracks import Benchmark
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

keep_old_paths(__name__, OLD_PATHS)
