"""The answer of a comparison: which policy is best, and what it gains over today's usual rule."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ._scores import Lead, Score, money

RIVAL = "least-request"
_LEAST_GAIN = 5e-7  # Less than this is lost in the table's last digit.


class Best(NamedTuple):
    name: str
    gain: float  # In profit per job, over the `RIVAL`.
    gain_ci95: float
    is_beyond_noise: bool
    tied_with: list[str]


def find_best(scores: Sequence[Score], lead: Lead, unit: float) -> Best:
    """The rival itself is best if it beats every row, whether or not it has one."""
    best = next(score for score in scores if score.name == lead.name)
    least = _LEAST_GAIN * unit
    if lead.gain < -least:
        return Best(RIVAL, 0.0, 0.0, False, [best.name] * (-lead.gain <= lead.ci95))
    tied = [
        score.name
        for score in scores
        if score is not best and best.profit - score.profit <= _margin(best, score, unit)
    ]
    return Best(best.name, lead.gain, lead.ci95, lead.gain > max(lead.ci95, least), tied)


def _margin(best: Score, other: Score, unit: float) -> float:
    """How far behind `other` may be, and still not be told apart."""
    noise = other.behind_best_ci95
    return max(math.hypot(best.ci95, other.ci95) if noise is None else noise, _LEAST_GAIN * unit)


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


def sentences(best: Best, lead: Lead, unit: float, others: Sequence[Score]) -> Iterator[str]:
    """`others` are the other rows if the best is the optimal policy itself, and else none."""
    subject = "The optimal policy" if others else "It"
    doubt = best.tied_with and f", though {_listed(best.tied_with)} cannot be told apart from it"
    yield _nearest(others, unit) if others else f"The best policy is {best.name}{doubt or ''}."
    if lead.name == RIVAL:
        return
    gain, loser = abs(lead.gain), RIVAL if best.name == lead.name else lead.name
    if lead.ci95:
        noise = "beyond" if gain > lead.ci95 else "within"
        yield (
            f"{subject} earns {money(unit, gain, lead.ci95)} more per job than {loser}, which is "
            f"{noise} the noise."
        )
    elif gain > _LEAST_GAIN * unit:
        yield (
            f"{subject} earns {money(unit, gain)} more per job than {loser}. That is exact, "
            "with no noise."
        )
    else:
        yield f"{subject} earns the same as {loser}, so there is nothing to gain."
