"""The best of the rules that routers ship, each with its best limit on the queues.

A limit lets at most so many jobs wait at each node. It acts as a capacity, so it is the rule on an
instance with that much room.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.evaluation.adapter.adapter import AgentAdapter, adapt
from cloudroute_baselines.evaluation.exact import profit_adapted
from cloudroute_baselines.evaluation.method import EXACT, has_few_states, log_steps, method_for
from cloudroute_baselines.evaluation.on_a_log import profit_on_a_log
from cloudroute_baselines.evaluation.room import unlimited, with_enough_room, with_head_start
from cloudroute_baselines.evaluation.simulation import (
    RUNS,
    advance,
    count_replays,
    start_runs,
    warmup_jobs,
)
from cloudroute_baselines.oracle.certificate import ConvergenceError
from cloudroute_baselines.policies.catalogue import RULES_IN_USE
from cloudroute_baselines.selection.policy_set import PolicySet
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.instance import Instance, context_arrays, with_capacities
from cloudroute_env.model.parts import MAX_CAPACITY
from cloudroute_env.model.states import TooLargeError, is_lumped
from cloudroute_env.support import plural, task

BASELINE = "least-request"  # Of rules that are level, this is the one that is named.
# The rules that a router runs just as we score them, limits included, and its words for each.
TYPED_RULES = {
    "nginx-least-conn": ("nginx", "least_conn"),
    "nginx-random-two": ("nginx", "random two least_conn"),
    "haproxy-leastconn": ("HAProxy", "balance leastconn"),
    "jsq": ("nginx", "least_conn"),
}
_QUICK_STATES, _QUICK_STEPS = 20_000, 3e8  # The search has some 30 figures to find.
_LEAST_EXACT_GAIN, _LEAST_SIMULATED_GAIN = 1e-7, 2e-5  # In the unit of the prices.
_PRECISION = 1 / 16  # A large limit is found to within about twice this share.
_CLIMBERS, _FINALISTS = 6, 2


class SimpleRule(NamedTuple):
    name: str
    limit: int | None = None

    def __str__(self) -> str:
        if self.limit is None:
            return self.name
        if self.limit == 0:
            return f"{self.name} with no waiting allowed"
        return f"{self.name} with at most {plural(self.limit, 'job')} waiting at a node"

    @property
    def label(self) -> str:
        return self.name if self.limit is None else f"{self.name} ≤{self.limit}"

    def tops(self, given: Instance) -> list[int | None]:
        """The most jobs at each node, or None where neither the limit nor the user sets any."""
        if self.limit is None:
            return [node.capacity for node in given.nodes]
        return [min(n.servers + self.limit, n.capacity or MAX_CAPACITY) for n in given.nodes]

    def scored_as(self, policy_set: PolicySet) -> tuple[Setting, AgentLike]:
        setting, given = policy_set.traffic.scoring, policy_set.traffic.training.instance
        if self.limit is None:
            return setting, unlimited(setting.on(given), self.name) or self.name
        tops = [top or 0 for top in self.tops(given)]
        return setting.on(with_capacities(given, tops)), self.name


def rule_profit(
    setting: Setting, agent: AgentLike, most_states: int, most_steps: float
) -> float | None:
    """The exact profit, if there is one and it takes no more work than this."""

    def attempt(adapter: AgentAdapter) -> float | None:
        if setting.is_the_model:
            return profit_adapted(adapter) if has_few_states(adapter, most_states) else None
        is_quick = (log_steps(adapter.setting, adapter.is_lumped) or 0) <= most_steps
        is_exact = method_for(adapter.setting, adapter).name == EXACT
        return profit_on_a_log(adapter) if is_quick and is_exact else None

    if setting.is_the_model or log_steps(setting, is_lumped(setting.instance)) is not None:
        with suppress(ConvergenceError, TooLargeError):
            return with_enough_room(adapt(setting, agent), attempt)
    return None


class _TooSlowError(Exception):
    pass


def _exactly(setting: Setting, agent: AgentLike) -> float:
    if (profit := rule_profit(setting, agent, _QUICK_STATES, _QUICK_STEPS)) is None:
        raise _TooSlowError
    return profit


def _simulated(whole: Setting, jobs: int, seed: int, setting: Setting, agent: AgentLike) -> float:
    """Every rule meets the same jobs. Where the warm-up is long, there are few runs."""

    def attempt(adapter: AgentAdapter) -> float:
        if whole.log_rows is None:
            warmup = max(warmup_jobs(whole), warmup_jobs(adapter.setting))
            runs = min(jobs // warmup + 1, RUNS)
            length = -(-jobs // runs)
        else:
            warmup, length = 0, len(whole.log_rows)
            runs = count_replays(length, jobs)
        drive = start_runs(adapter, runs, seed)
        advance(drive, "warming up", runs, warmup)
        return float(advance(drive, "simulating", runs, length)[:, 0].mean()) / length

    return with_enough_room(adapt(with_head_start(setting, agent), agent), attempt)


def _best_limit(profit: Callable[[int], float], start: int, top: int, least: float) -> int:
    """Climb from `start` while that gains the `least`, with steps that grow and then shrink again.

    Large limits all earn much the same, so a climb that began among them could miss the peak.
    """
    best, step = start, 1
    while step > best * _PRECISION:
        tried = (limit for limit in (min(best + step, top), max(best - step, 0)) if limit != best)
        better = next((limit for limit in tried if profit(limit) > profit(best) + least), None)
        best, step = (best, step // 2) if better is None else (better, 2 * step)
    return best


def _search(
    policy_set: PolicySet,
    measure: Callable[[Setting, AgentLike], float],
    least_gain: float,
    count: int,
) -> list[SimpleRule]:
    """The `count` best rules with their limits, and the best of `TYPED_RULES`.

    All rules are tried at 0 and at the baseline's best limit. The leaders then climb to their own.
    Stale counts mislead the baseline, so on those every rule climbs.
    """
    given = policy_set.traffic.training.instance
    top = max((node.capacity or MAX_CAPACITY) - node.servers for node in given.nodes)
    profit = cache(lambda name, limit: measure(*SimpleRule(name, limit).scored_as(policy_set)))
    least = least_gain * context_arrays(given).unit
    # On one node, all rules are the same.
    names = [BASELINE, *(RULES_IN_USE if given.nodes[1:] else [*TYPED_RULES][:1])]

    def leaders(limits: dict[str, int], count: int) -> list[str]:
        order = sorted(limits, key=lambda name: -round(profit(name, limits[name]) / least))
        typed = next(name for name in order if name in TYPED_RULES)
        return list(dict.fromkeys([*order[:count], typed]))

    with task("finding the best simple rule"):
        starts = dict.fromkeys(names, min(top, 1))
        if policy_set.traffic.scoring.refresh is None:
            usual = _best_limit(partial(profit, BASELINE), starts[BASELINE], top, least)
            starts = {name: max(usual, 0, key=partial(profit, name)) for name in names}
            climbers = leaders(starts, _CLIMBERS)
            starts = {name: start for name, start in starts.items() if name in climbers}
        limits = {n: _best_limit(partial(profit, n), at, top, least) for n, at in starts.items()}

    def finished(name: str) -> SimpleRule:
        """A limit is left out if neither a higher one nor none at all earns less."""
        limit = limits[name]
        with suppress(_TooSlowError):
            others = (min(limit + 1, top), None)
            if all(profit(name, other) > profit(name, limit) - least for other in others):
                return SimpleRule(name)
        return SimpleRule(name, limit)

    return [finished(name) for name in leaders(limits, count)]


def likeliest_rules(policy_set: PolicySet, jobs: int, seed: int, exact: bool) -> list[SimpleRule]:
    """The best rule by exact figures, if they are wanted and quick, or else the best few.

    Those come from simulations of so many `jobs`, and are to be told apart by longer ones. The best
    that can be typed into a router is among them.
    """
    with suppress(_TooSlowError):
        if exact:
            return _search(policy_set, _exactly, _LEAST_EXACT_GAIN, 1)
    simulated = partial(_simulated, policy_set.traffic.scoring, jobs, seed)
    return _search(policy_set, simulated, _LEAST_SIMULATED_GAIN, _FINALISTS)
