"""Policies, the exact oracle, and exact and simulated evaluation."""

from ._bound import upper_bound
from ._catalogue import make_policy
from ._evaluate import Evaluation, evaluate
from ._oracle import Solution, solve
from ._policies import Policy
from ._regret import RegretMap, regret_map
from ._simulate import Simulation, simulate
from ._split import Split, optimal_split
from ._study import Study, load_study, run_study
from ._sweeps import ConvergenceError

__all__ = [
    "ConvergenceError",
    "Evaluation",
    "Policy",
    "RegretMap",
    "Simulation",
    "Solution",
    "Split",
    "Study",
    "evaluate",
    "load_study",
    "make_policy",
    "optimal_split",
    "regret_map",
    "run_study",
    "simulate",
    "solve",
    "upper_bound",
]
