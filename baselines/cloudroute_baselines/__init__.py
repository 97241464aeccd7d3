"""Routing policies, the exact optimum, and the scoring of any agent against it.

Start with `compare`. The names in `__all__` are public, and so are those of `plots`. The other
folders are internal, and may change in any release.
"""

from cloudroute_env.support import register_pickle_paths

from .agent import Agent, AgentLike, Policy
from .comparison import Comparison, Score, compare
from .evaluation import (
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
from .evaluation.adapter import on_estimate
from .export import load_policy
from .offline import expected_return, target_policies, write_datasets
from .oracle import ConvergenceError, Solution, solve, upper_bound
from .policies import IndexPolicy, Split, make_policy, optimal_split
from .study import Study, load_study, run_study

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

register_pickle_paths(__name__)
