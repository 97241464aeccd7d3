"""Measuring one agent: exactly, by simulation, or by its regret.

This folder offers `evaluate`, `simulate`, `estimate_gap`, `regret_map` and `track_regret`. Start
reading at `_evaluate.py`.
"""

from ._estimate import GapEstimate, estimate_gap, evaluate_or_estimate, simulate_regret
from ._evaluate import (
    ClassOutcome,
    Evaluation,
    evaluate,
    exact_profit,
    excess_percent,
    gap_percent,
    percent_of,
)
from ._regret import RegretMap, action_regrets, map_actor, regret_map, served_shares, shown_actions
from ._simulate import Simulation, Simulator, half_width, simulate, simulation_seconds, warmup_jobs
from ._tables import tabulate
from ._tracking import track_regret

__all__ = [
    "ClassOutcome",
    "Evaluation",
    "GapEstimate",
    "RegretMap",
    "Simulation",
    "Simulator",
    "action_regrets",
    "estimate_gap",
    "evaluate",
    "evaluate_or_estimate",
    "exact_profit",
    "excess_percent",
    "gap_percent",
    "half_width",
    "map_actor",
    "percent_of",
    "regret_map",
    "served_shares",
    "shown_actions",
    "simulate",
    "simulate_regret",
    "simulation_seconds",
    "tabulate",
    "track_regret",
    "warmup_jobs",
]
