"""Measuring one agent: exactly, by simulation, or by its regret.

This folder offers `evaluate`, `simulate`, `estimate_gap`, `regret_map` and `track_regret`, and
`method_for`, which chooses among them. Start reading at `_method.py`.
"""

from ._estimate import GapEstimate, estimate_gap, measure, simulate_regret
from ._evaluate import (
    ClassOutcome,
    Evaluation,
    evaluate,
    exact_profit,
    excess_percent,
    gap_percent,
    percent_of,
)
from ._ledger import RegretTable, regret_table
from ._method import (
    EXACT,
    FRESH_OPTIMUM,
    METHODS,
    OPTIMUM,
    UPPER_BOUND,
    method_for,
    reference_profit,
)
from ._regret import RegretMap, maps_by_state, regret_map, regrets_on
from ._simulate import (
    Simulation,
    Simulator,
    checked_jobs,
    half_width,
    simulate,
    simulate_in,
    simulation_seconds,
    warmup_jobs,
)
from ._tables import tabulate
from ._tracking import track_regret
