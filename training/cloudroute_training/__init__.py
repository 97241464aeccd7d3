"""Stable-Baselines3 agents: training them, saving, exporting and benchmarking them.

The names in `__all__` are public. The folders below are internal, and may change in any release.
"""

from typing import TYPE_CHECKING

from cloudroute_env.support import offer_lazily, register_pickle_paths

from .benchmark.public import Benchmark, run_benchmark, run_track
from .benchmark.run_agent import AgentRun, run_agent
from .benchmark.scorecard.scorecard import Scorecard, load_scorecard
from .envs.step_budget import OutOfStepsError

if TYPE_CHECKING:
    from .envs.vec_env import make_vec_env
    from .runs.exact_gap import ExactGapCallback
    from .runs.export import export_policy
    from .runs.pretrain import pretrain
    from .runs.saving import load_agent
    from .runs.train import train

__all__ = [
    "AgentRun",
    "Benchmark",
    "ExactGapCallback",
    "OutOfStepsError",
    "Scorecard",
    "export_policy",
    "load_agent",
    "load_scorecard",
    "make_vec_env",
    "pretrain",
    "run_agent",
    "run_benchmark",
    "run_track",
    "train",
]

# These load PyTorch, which takes seconds, and which an agent in NumPy has no use for.
for _place in (
    "envs.vec_env:make_vec_env",
    "runs.exact_gap:ExactGapCallback",
    "runs.export:export_policy",
    "runs.pretrain:pretrain",
    "runs.saving:load_agent",
    "runs.train:train",
):
    offer_lazily(__name__, _place.partition(":")[2], f"{__name__}.{_place}")
register_pickle_paths(__name__)
