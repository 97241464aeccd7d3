"""The best of the rules that routers ship, each with its best limit on the queues.

A limit lets at most so many jobs wait at each node. It acts as a capacity, so it is the rule on an
instance with less room.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.evaluation.exact import exact_profit
from cloudroute_baselines.evaluation.method import EXACT, log_steps, method_for
from cloudroute_baselines.evaluation.on_a_log import profit_on_a_log
from cloudroute_baselines.evaluation.simulation import (
    RUNS,
    advance,
    count_replays,
    start_runs,
    warmup_jobs,
)
from cloudroute_baselines.oracle.certificate import ConvergenceError
from cloudroute_baselines.policies.catalogue import RULES_IN_USE
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.instance import context_arrays, with_capacities
from cloudroute_env.model.states import TooLargeError, is_lumped, solved_states
from cloudroute_env.support import plural, task

BASELINE = "least-request"  # Of rules that are level, this is the one that is named.
_QUICK_STATES, _QUICK_STEPS = 20_000, 3e8  # The search has some 30 figures to find.
_LEAST_EXACT_GAIN, _LEAST_SIMULATED_GAIN = 1e-7, 2e-5  # In the unit of the prices.
_PRECISION = 1 / 16  # A large limit is found to within about twice this share.
_FINALISTS = 2


class SimpleRule(NamedTuple):
    name: str
    limit: int | None = None

    def __str__(self) -> str:
        if self.limit is None:
            return self.name
        if self.limit == 0:
            return f"{self.name} with no waiting allowed"
        return f"{self.name} with at most {plural(self.limit, 'job')} waiting at a node"

    def within(self, setting: Setting) -> Setting:
        if self.limit is None:
            return setting
        instance = setting.instance
        tops = np.minimum(
            [node.servers + self.limit for node in instance.nodes], instance.capacities
        )
        return setting.on(with_capacities(instance, tops.tolist()))


def rule_profit(setting: Setting, name: str, most_states: int, most_steps: float) -> float | None:
    """The exact profit, if there is one and it takes no more work than this."""
    instance = setting.instance
    if setting.is_the_model and solved_states(instance) <= most_states:
        try:
            return exact_profit(instance, name)
        except (ConvergenceError, TooLargeError):
            return None
    if setting.workload is None or log_steps(setting, is_lumped(instance)) is None:
        return None
    adapter = adapt(setting, name)
    is_quick = (log_steps(setting, adapter.is_lumped) or 0) <= most_steps
    return (
        profit_on_a_log(adapter)
        if is_quick and method_for(setting, adapter).name == EXACT
        else None
    )


class _TooSlowError(Exception):
    pass


def _exactly(setting: Setting, name: str) -> float:
    if (profit := rule_profit(setting, name, _QUICK_STATES, _QUICK_STEPS)) is None:
        raise _TooSlowError
    return profit


def _simulated(whole: Setting, jobs: int, seed: int, setting: Setting, name: str) -> float:
    """Every rule meets the same jobs. Where the warm-up is long, there are few runs."""
    if whole.log_rows is None:
        warmup = warmup_jobs(whole)
        runs = min(jobs // warmup + 1, RUNS)
        length = -(-jobs // runs)
    else:
        warmup, length = 0, len(whole.log_rows)
        runs = count_replays(length, jobs)
    drive = start_runs(adapt(setting, name), runs, seed)
    advance(drive, "warming up", runs, warmup)
    return float(advance(drive, name, runs, length)[:, 0].mean()) / length


def _best_limit(profit: Callable[[int], float], top: int, least: float) -> int:
    """Climb from 0 while that gains the `least`, with steps that grow and then shrink again.

    Large limits all earn much the same, so a climb that began among them could miss the peak.
    """
    best, step = 0, 1
    while step > best * _PRECISION:
        tried = (limit for limit in (min(best + step, top), max(best - step, 0)) if limit != best)
        better = next((limit for limit in tried if profit(limit) > profit(best) + least), None)
        best, step = (best, step // 2) if better is None else (better, 2 * step)
    with suppress(_TooSlowError):
        return top if profit(top) > profit(best) - least else best
    return best


def _search(
    setting: Setting, measure: Callable[[Setting, str], float], least_gain: float
) -> list[SimpleRule]:
    """Each rule with its limit, from the best on. On one node they are all the same."""
    instance = setting.instance
    top = max(np.subtract(instance.capacities, [node.servers for node in instance.nodes]).tolist())
    limited = cache(lambda limit: SimpleRule("", limit).within(setting))
    profit = cache(lambda name, limit: measure(limited(limit), name))
    least, limits = least_gain * context_arrays(instance).unit, dict[str, int]()
    names = dict.fromkeys([BASELINE, *RULES_IN_USE * (len(instance.nodes) > 1)])
    with task("finding the best simple rule") as progress:
        for name in names:
            progress(len(limits), len(names))
            limits[name] = _best_limit(partial(profit, name), top, least)
    order = sorted(limits, key=lambda name: -round(profit(name, limits[name]) / least))
    return [SimpleRule(name, limits[name] if limits[name] < top else None) for name in order]


def likeliest_rules(setting: Setting, jobs: int, seed: int, exact: bool) -> list[SimpleRule]:
    """The best rule by exact figures, if they are wanted and quick, or else the best few.

    Those come from simulations of so many `jobs`, and are to be told apart by longer ones.
    """
    with suppress(_TooSlowError):
        if exact:
            return _search(setting, _exactly, _LEAST_EXACT_GAIN)[:1]
    simulated = partial(_simulated, setting, jobs, seed)
    return _search(setting, simulated, _LEAST_SIMULATED_GAIN)[:_FINALISTS]
