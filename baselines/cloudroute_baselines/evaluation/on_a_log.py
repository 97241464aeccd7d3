"""A policy's figures on a log: exact for its arrival times, against foresight, and by the hour."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.oracle.given_arrivals import GivenArrivals
from cloudroute_baselines.oracle.policy_evaluation import Outcomes, PolicyChain
from cloudroute_baselines.oracle.states.lumped import state_space
from cloudroute_baselines.oracle.states.space import StateGrid, StateSpace
from cloudroute_baselines.policies.common_rules import RoundRobin
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.instance import context_arrays
from cloudroute_env.support import SECONDS, Floats, Ints

from .adapter.adapter import AgentAdapter
from .adapter.systems import empty_totals
from .exact import Evaluation, evaluation, profit_of, reachable_chain, require_room
from .method import EXACT, method_for
from .room import with_enough_room
from .simulation import (
    RUNS,
    Simulation,
    Waits,
    adapt_to_workload,
    count_replays,
    refunds,
    replay,
    summarise,
    warn_of_too_little_room,
)
from .waits import waits_of

_LEAST_SHARE = 1e-9  # The figures are not good for less.
_JOBS = 1_000_000
_HOUR, _DAY = SECONDS["h"], SECONDS["d"]
_SHORT_LOG, _SHORT_PERIOD = 2 * _HOUR, 300.0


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
        grid = StateGrid(adapter.instance)
        nodes, cycle = np.unique(adapter.rule.cycle, return_inverse=True)
        chains = [PolicyChain.of_actions(grid, np.full(grid.states, k, np.uint8)) for k in nodes]
    else:
        chains, cycle = [reachable_chain(adapter)], np.zeros(1, np.int64)
    shares = _arrivals(adapter.setting, chains[0].grid).found(chains, cycle)
    for chain, found in zip(chains, shares, strict=True):
        chain.found = found
        require_room(adapter, chain)
    return chains


def _exact_chains(adapter: AgentAdapter) -> list[PolicyChain]:
    return _chains(adapter) if method_for(adapter.setting, adapter).name == EXACT else []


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
    if chains := with_enough_room(adapter, _exact_chains):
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


class Hours(NamedTuple):
    """A log of several days has each hour of the day once. One of under two hours has shorter rows.

    `starts` are in seconds from midnight or, if the log has no clock, from its first request.
    """

    starts: Floats
    length: float
    requests: Ints
    outsourced: dict[str, Floats]  # Shares of those requests, like `abandoned`.
    abandoned: dict[str, Floats]


def by_the_hour(policies: Mapping[str, tuple[Setting, AgentLike]], seed: int = 0) -> Hours:
    """Simulate each policy in its own setting. All have the same rows of one log."""
    setting = next(iter(policies.values()))[0]
    log, rows = setting.workload and setting.workload.arrivals.log, setting.log_rows
    if not (log and rows):
        raise ValueError("the jobs are not from a log")
    times = log.times[rows.start : rows.stop] - log.times[0] + (log.clock or 0)
    length = _HOUR if times[-1] - times[0] >= _SHORT_LOG else _SHORT_PERIOD
    periods = (times // length).astype(np.int64)
    # Within one day, the hours after midnight stay behind those before it.
    periods %= (
        round(_DAY / length) if periods[-1] - periods[0] >= _DAY / length else periods[-1] + 1
    )
    first = np.flatnonzero(np.diff(periods, prepend=-1))
    stretches, lowest = np.diff(first, append=len(times)), periods.min()
    requests, replays = np.bincount(periods - lowest), count_replays(len(rows), _JOBS)
    hours = Hours((lowest + np.arange(len(requests))) * length % _DAY, length, requests, {}, {})
    for name, (setting, agent) in policies.items():
        adapter = adapt_to_workload(setting, agent)[0]
        totals = empty_totals(adapter.instance, len(requests))
        for row, each in zip(
            periods[first] - lowest, replay(adapter, stretches, replays, seed), strict=True
        ):
            totals[row] += each.sum(axis=0)
        jobs = replays * np.maximum(requests, 1)
        hours.outsourced[name] = totals[:, 1] / jobs
        hours.abandoned[name] = refunds(adapter.instance, totals, replays * requests) / jobs
    return hours
