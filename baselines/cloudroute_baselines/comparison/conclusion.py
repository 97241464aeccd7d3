"""The answer of a comparison: which policy is best, and what it gains over the simple rules."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .scores import BestSimpleRule, Lead, Score, money
from .simple_rules import BASELINE, SimpleRule

LEAST_GAIN = 5e-7  # Less than this is lost in the table's last digit.


class Best(NamedTuple):
    name: str
    gain: float  # In profit per job, over the `BASELINE`.
    gain_ci95: float
    is_beyond_noise: bool
    tied_with: list[str]


def find_best(scores: Sequence[Score], lead: Lead, unit: float) -> Best:
    """The baseline itself is best if it beats every row, whether or not it has one."""
    best = next(score for score in scores if score.name == lead.name)
    least = LEAST_GAIN * unit
    if lead.gain < -least:
        return Best(BASELINE, 0.0, 0.0, False, [best.name] * (-lead.gain <= lead.ci95))
    tied = [
        score.name
        for score in scores
        if score is not best and best.profit - score.profit <= _margin(best, score, unit)
    ]
    return Best(best.name, lead.gain, lead.ci95, lead.gain > max(lead.ci95, least), tied)


def _margin(best: Score, other: Score, unit: float) -> float:
    """How far behind `other` may be, and still not be told apart."""
    noise = other.behind_best_ci95
    return max(math.hypot(best.ci95, other.ci95) if noise is None else noise, LEAST_GAIN * unit)


def _nearest(scores: Sequence[Score], unit: float) -> str:
    """That the optimum is best is no news. How close the others come to it is."""
    first, *rest = sorted(scores, key=lambda score: -score.profit)
    level = [first, *(s for s in rest if first.profit - s.profit <= _margin(first, s, unit))]
    gap, names = first.gap_percent or 0, _listed([score.name for score in level])
    distance = f"{gap:.2g}% below it" if gap > 0 else "level with it"
    text = f"Closest to the optimum {'are' if level[1:] else 'is'} {names}, {distance}."
    if len(level) <= len(rest):
        text += f" Furthest is {rest[-1].name}, {rest[-1].gap_percent:.2g}% below it."
    return text


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _more(unit: float, gain: float, ci95: float, loser: str) -> str:
    noise = f", which is {'beyond' if gain > ci95 else 'within'} the noise" if ci95 > 0 else ""
    return f"earns {money(unit, gain, ci95 or None)} more per job than {loser}{noise}."


def _as_good(simple: BestSimpleRule, row: str, unit: float) -> str:
    rule = str(simple.rule)
    if rule == row:
        return f"A simple rule is as good as any policy here: {rule}."
    if abs(simple.gain) <= max(simple.gain_ci95, LEAST_GAIN * unit):
        how = "cannot be told apart from" if simple.gain_ci95 else "earns the same as"
        return f"A simple rule is as good: {rule} {how} {row}."
    amount = money(unit, abs(simple.gain), simple.gain_ci95 or None)
    if simple.gain > 0:
        loss = f"only {amount} less per job than {row}"
        return f"A simple rule is as good in practice: {rule} earns {loss}."
    return f"A simple rule does better: {rule} earns {amount} more per job than {row}."


def sentences(
    best: Best, lead: Lead, simple: BestSimpleRule | None, unit: float, others: Sequence[Score]
) -> Iterator[str]:
    """`others` are the other rows if the best is the optimal policy itself, and else none."""
    subject = "The optimal policy" if others else "It"
    if simple and simple.is_as_good:
        yield _as_good(simple, "the optimal policy" if others else lead.name, unit)
    if others:
        yield _nearest(others, unit)
    elif best.name == lead.name or not simple:
        doubt = (
            best.tied_with and f", though {_listed(best.tied_with)} cannot be told apart from it"
        )
        other = "other " if simple and simple.is_as_good and str(simple.rule) != best.name else ""
        yield f"The best {other}policy is {best.name}{doubt or ''}."
    is_the_baseline = simple and simple.rule == SimpleRule(BASELINE)
    if simple and not simple.is_as_good:
        rule = f"the best simple rule, {simple.rule}"
        exact = " That is exact, with no noise." if not simple.gain_ci95 else ""
        yield f"{subject} {_more(unit, simple.gain, simple.gain_ci95, rule)}{exact}"
        subject = "It"
    if lead.name != BASELINE and not is_the_baseline and lead.gain > LEAST_GAIN * unit:
        yield f"{subject} {_more(unit, lead.gain, lead.ci95, f'{BASELINE} without a limit')}"
