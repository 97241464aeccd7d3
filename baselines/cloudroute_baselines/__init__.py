"""Policies, the exact oracle, and exact and simulated evaluation."""

from ._catalogue import make_policy
from ._evaluate import Evaluation, evaluate
from ._oracle import Solution, solve
from ._policies import Policy
from ._simulate import Simulation, simulate
from ._split import Split, optimal_split
from ._sweeps import ConvergenceError

__all__ = [
    "ConvergenceError",
    "Evaluation",
    "Policy",
    "Simulation",
    "Solution",
    "Split",
    "evaluate",
    "make_policy",
    "optimal_split",
    "simulate",
    "solve",
]
