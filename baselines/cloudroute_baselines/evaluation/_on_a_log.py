"""A policy's figures for a log's own arrival times, and the optimum that knows those times."""

from typing import NamedTuple

import numpy as np

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.oracle import GivenArrivals, Outcomes, PolicyChain
from cloudroute_baselines.oracle.states import StateGrid, StateSpace, state_space
from cloudroute_baselines.policies import RoundRobin
from cloudroute_env.envs import Setting
from cloudroute_env.model import context_arrays

from ._exact import Evaluation, evaluation, profit_of, reachable_chain
from ._method import EXACT, method_for
from ._simulation import (
    RUNS,
    Simulation,
    Waits,
    adapt_to_workload,
    count_replays,
    replay,
    summarise,
    warn_of_too_little_room,
)
from ._waits import waits_of
from .adapter import AgentAdapter

_LEAST_SHARE = 1e-9  # The figures are not good for less.


class Replayed(NamedTuple):
    figures: Evaluation | Simulation
    turned_away: float
    waits: Waits | None


def _arrivals(setting: Setting, space: StateSpace) -> GivenArrivals:
    gaps = None if setting.workload is None else setting.workload._fixed_gaps(setting.instance)
    assert gaps is not None
    return GivenArrivals(space, gaps)


def foresight_profit(setting: Setting) -> float:
    cost = _arrivals(setting, state_space(setting.instance)).least_cost()
    return context_arrays(setting.instance).mean_price - cost


def _chains(adapter: AgentAdapter) -> list[PolicyChain]:
    """They know what their jobs have found. Round robin has one for the turns of each node."""
    if isinstance(adapter.rule, RoundRobin):
        grid, (nodes, cycle) = (
            StateGrid(adapter.instance),
            np.unique(adapter.rule.cycle, return_inverse=True),
        )
        chains = [PolicyChain.of_actions(grid, np.full(grid.states, k, np.uint8)) for k in nodes]
    else:
        chains, cycle = [reachable_chain(adapter)], np.zeros(1, np.int64)
    shares = _arrivals(adapter.setting, chains[0].grid).found(chains, cycle)
    for chain, found in zip(chains, shares, strict=True):
        chain.found = found
    return chains


def _outcomes(chains: list[PolicyChain]) -> Outcomes:
    return Outcomes(*np.sum([chain.outcomes() for chain in chains], axis=0))


def _turned_away(chain: PolicyChain) -> float:
    grid, outsourced = chain.grid, 1 - chain.grid.join_rates(chain.weights).sum(axis=0)
    has_full = (grid.job_counts(0, grid.size) == grid.instance.capacities).any(axis=1)
    share = float(np.sum(chain.found * outsourced, where=has_full))
    return share * (share > _LEAST_SHARE)


def profit_on_a_log(adapter: AgentAdapter) -> float:
    return profit_of(adapter.instance, _outcomes(_chains(adapter)))


def score_on_a_log(
    setting: Setting, agent: AgentLike, best: float, jobs: int, seed: int
) -> Replayed:
    """An agent without exact figures is simulated.

    Its interval is over whole replays, since the exact figures beside it take the times as given.
    """
    adapter, roomy = adapt_to_workload(setting, agent)
    if method_for(adapter.setting, adapter).name == EXACT:
        chains = _chains(adapter)
        waits = Waits(*np.sum([waits_of(c, setting.within) for c in chains], axis=0).tolist())
        figures = evaluation(adapter, _outcomes(chains), best)
        result = Replayed(figures, sum(map(_turned_away, chains)), waits)
    else:
        rows = len(setting.log_rows or ())
        (totals,) = replay(
            adapter, np.array([rows]), max(count_replays(rows, jobs), RUNS // 2), seed
        )
        simulated = summarise(adapter, totals, rows)
        result = Replayed(simulated, simulated.turned_away, simulated._waits)
    warn_of_too_little_room(adapter, roomy, result.turned_away)
    return result
