"""Routing policies, the exact optimum, and the scoring of any agent against it.

Start with `compare`. The names in `__all__` are public, and so are those of `plots`. The other
folders are internal, and may change in any release.
"""

from cloudroute_env.support import keep_old_paths

from ._old_paths import OLD_PATHS
from .agents import Agent, AgentLike, on_estimate
from .comparison import Comparison, Score, compare
from .exact import ConvergenceError, upper_bound
from .experiments import Study, load_study, run_study
from .offline import expected_return, target_policies, write_datasets
from .policies import IndexPolicy, Policy, Solution, Split, make_policy, optimal_split, solve
from .portable import load_policy
from .scoring import (
    Evaluation,
    GapEstimate,
    RegretMap,
    Simulation,
    estimate_gap,
    evaluate,
    regret_map,
    simulate,
    track_regret,
)

__all__ = [
    "Agent",
    "AgentLike",
    "Comparison",
    "ConvergenceError",
    "Evaluation",
    "GapEstimate",
    "IndexPolicy",
    "Policy",
    "RegretMap",
    "Score",
    "Simulation",
    "Solution",
    "Split",
    "Study",
    "compare",
    "estimate_gap",
    "evaluate",
    "expected_return",
    "load_policy",
    "load_study",
    "make_policy",
    "on_estimate",
    "optimal_split",
    "regret_map",
    "run_study",
    "simulate",
    "solve",
    "target_policies",
    "track_regret",
    "upper_bound",
    "write_datasets",
]

keep_old_paths(__name__, OLD_PATHS)
