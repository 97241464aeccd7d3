"""Holding the best row of a comparison against the rules that routers ship."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from cloudroute_baselines.evaluation.simulation import Simulation, warmup_jobs
from cloudroute_baselines.policies.catalogue import RULES_IN_USE
from cloudroute_baselines.selection.policy_set import PolicySet
from cloudroute_env.model.instance import context_arrays
from cloudroute_env.model.states import MAX_STATES
from cloudroute_env.support import task

from .conclusion import LEAST_GAIN
from .methods import USUAL_JOBS, exact_row, noise_between, simulated, simulated_row
from .routers import configuration, is_typable
from .scores import BestSimpleRule, Lead, RouterSetup, Score, Scores
from .simple_rules import BASELINE, TYPED_RULES, SimpleRule, likeliest_rules, rule_profit

_MOST_STATES = 100_000  # A rule that never outsources reaches every state, and is slow to solve.
_ROUNDING = 1e-9
_WORTH_HAVING = 1e-3  # A smaller share of the mean price is no reason to replace a simple rule.
_SEARCH_SHARE, _LEAST_SEARCH_JOBS = 10, 2000


class _Figure(NamedTuple):
    profit: float
    ci95: float
    runs: Simulation | None


def with_baselines(
    policy_set: PolicySet,
    scores: Scores,
    runs: Mapping[str, Simulation],
    seed: int,
    jobs: int | None,
    searches: bool,
) -> Scores:
    """Add the gains over `BASELINE` and, if it `searches`, the best simple rules with their rows.

    Those are scored as the other rows were. On a large instance, they are simulated even beside
    exact rows, and only a winner with a limit is then solved.
    """
    setting, unit = policy_set.traffic.scoring, scores._unit
    length = (scores.jobs if setting.is_the_model else jobs) or USUAL_JOBS
    rows = {s.name: _Figure(s.profit, s.ci95, runs.get(s.name)) for s in scores.policies}

    def score(rule: SimpleRule, most_states: int) -> _Figure:
        limited, agent = rule.scored_as(policy_set)
        with task(f"scoring {rule}"):
            profit = None if runs else rule_profit(limited, agent, most_states, math.inf)
            if profit is not None:
                return _Figure(profit, 0.0, None)
            warmup = None
            if setting.log_rows is None and rule.limit is not None:
                warmup = max(warmup_jobs(setting), warmup_jobs(limited))
            found = simulated(limited, agent, length, seed, warmup)
        return _Figure(found.profit, found.ci95, found)

    def lead(other: _Figure) -> Lead:
        best = rows[name]
        noise = (
            noise_between(best.runs, other.runs)
            if best.runs and other.runs
            else math.hypot(best.ci95, other.ci95)
        )
        return Lead(name, best.profit - other.profit, noise * (other is not best))

    def best_of(rules: list[SimpleRule]) -> SimpleRule:
        """A limit that gains nothing is left out, as the rules without one come first."""
        most = max(figures[rule].profit for rule in rules)
        rule = next(r for r in rules if figures[r].profit >= most - LEAST_GAIN * unit)
        if rule.limit is not None and figures[rule].ci95 and not runs:
            figures[rule] = score(rule, MAX_STATES)
        return rule

    def row_of(rule: SimpleRule) -> Score:
        if found := figures[rule].runs:
            return simulated_row(
                setting, rule.label, found, runs.get(name, found), scores.reference
            )
        limited, agent = rule.scored_as(policy_set)
        return exact_row(limited, rule.label, agent, scores.reference or 0, seed)

    most = max(row.profit for row in rows.values())
    # Of exact rows that differ only by rounding, the first is the best.
    name = next(n for n, row in rows.items() if row.profit >= most - _ROUNDING * unit * (not runs))
    figures = {SimpleRule(k): rows[row] for row, k in policy_set.kinds.items() if k in RULES_IN_USE}
    listed = set(figures)
    searched = max((jobs or USUAL_JOBS) // _SEARCH_SHARE, _LEAST_SEARCH_JOBS)
    likeliest = likeliest_rules(policy_set, searched, seed, not runs) if searches else []
    for rule in [SimpleRule(BASELINE), *likeliest]:
        figures[rule] = figures.get(rule) or score(rule, _MOST_STATES)
    scores = replace(scores, _lead=lead(figures[SimpleRule(BASELINE)]))
    if not searches:
        return scores
    shown = [rule := best_of(list(figures))]
    given, router = policy_set.traffic.training.instance, None
    if is_typable(given) and setting.refresh is None:
        shown.append(typed := best_of([each for each in figures if each.name in TYPED_RULES]))
        lines = configuration(typed, given)
        router = RouterSetup(TYPED_RULES[typed.name][0], *typed, figures[typed].profit, lines)
    _, gain, noise = lead(figures[rule])
    is_as_good = gain <= max(noise, _WORTH_HAVING * context_arrays(setting.instance).mean_price)
    return replace(
        scores,
        yardstick=BestSimpleRule(*rule, figures[rule].profit, gain, noise, is_as_good),
        router=router,
        _rule_rows=tuple(row_of(each) for each in dict.fromkeys(shown) if each not in listed),
    )
