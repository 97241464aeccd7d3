"""Measuring one agent: exactly, by simulation, or by its regret.

This folder offers `evaluate`, `simulate`, `estimate_gap`, `regret_map` and `track_regret`, and
`method_for`, which chooses among them. Start reading at `_method.py`.
"""

from ._estimate import GapEstimate, estimate_gap, measure, simulate_regret
from ._evaluate import (
    ClassOutcome,
    Evaluation,
    evaluate,
    evaluation,
    exact_profit,
    excess_percent,
    gap_percent,
    percent_of,
    profit_of,
)
from ._ledger import RegretTable, regret_table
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
from ._regret import RegretMap, maps_by_state, regret_map, regrets_on
from ._simulate import (
    RUNS,
    Simulation,
    Simulator,
    Waits,
    actor_on_workload,
    advance,
    checked_jobs,
    count_replays,
    half_width,
    refunds,
    replay,
    simulate,
    simulate_in,
    simulation_seconds,
    start_runs,
    summarise,
    warmup_jobs,
    warn_of_too_little_room,
)
from ._tables import reachable_chain, tabulate
from ._tracking import track_regret
