"""Measuring one agent: exactly, by simulation, or by its regret.

This folder offers `evaluate`, `simulate`, `estimate_gap`, `regret_map` and `track_regret`, and
`method_for`, which chooses among them. Start reading at `_method.py`.
"""

from ._estimate import GapEstimate, _estimate, estimate_gap, measure, simulate_regret
from ._exact import (
    ClassOutcome,
    Evaluation,
    evaluate,
    exact_profit,
    excess_percent,
    gap_percent,
    percent_of,
    tabulate,
)
from ._hours import Hours, by_the_hour
from ._method import (
    EXACT,
    FORESIGHT,
    FRESH_OPTIMUM,
    METHODS,
    OPTIMUM,
    UPPER_BOUND,
    log_steps,
    method_for,
    reference_profit,
)
from ._on_a_log import foresight_profit, profit_on_a_log, score_on_a_log
from ._regret import RegretMap, maps_by_state, regret_map, regrets_on
from ._regret_accumulator import RegretTable, regret_table
from ._simulation import (
    RUNS,
    Simulation,
    Simulator,
    Waits,
    advance,
    checked_jobs,
    count_replays,
    half_width,
    simulate,
    simulate_in,
    simulation_seconds,
    start_runs,
    warmup_jobs,
)
from ._tracking import track_regret
from ._waits import require_waits, waits_in_the_model
