"""Stable-Baselines3 agents: training them, saving, exporting and benchmarking them.

The names in `__all__` are public. The folders below are internal, and may change in any release.
"""

from cloudroute_env.support import keep_old_paths

from ._old_paths import OLD_PATHS
from .algorithms import make_vec_env
from .benchmark import Benchmark, run_benchmark
from .runs import ExactGapCallback, export_policy, load_agent, train

__all__ = [
    "Benchmark",
    "ExactGapCallback",
    "export_policy",
    "load_agent",
    "make_vec_env",
    "run_benchmark",
    "train",
]

keep_old_paths(__name__, OLD_PATHS)
