"""The answer of a comparison: which policy is best, and what it gains over today's usual rule."""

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
        if score is not best and best.profit - score.profit <= max(_noise(best, score), least)
    ]
    return Best(best.name, lead.gain, lead.ci95, lead.gain > max(lead.ci95, least), tied)


def _noise(best: Score, other: Score) -> float:
    if other.behind_best_ci95 is not None:
        return other.behind_best_ci95
    return (best.ci95**2 + other.ci95**2) ** 0.5


def sentences(best: Best, lead: Lead, unit: float) -> Iterator[str]:
    *others, last = best.tied_with or [""]
    tied = f"{', '.join(others)} and {last}" if others else last
    doubt = f", though {tied} cannot be told apart from it" if tied else ""
    yield f"The best policy is {best.name}{doubt}."
    if lead.name == RIVAL:
        return
    gain, loser = abs(lead.gain), RIVAL if best.name == lead.name else lead.name
    if lead.ci95:
        noise = "beyond" if gain > lead.ci95 else "within"
        yield (
            f"It earns {money(unit, gain, lead.ci95)} more per job than {loser}, which is {noise} "
            "the noise."
        )
    elif gain > _LEAST_GAIN * unit:
        yield (
            f"It earns {money(unit, gain)} more per job than {loser}. That is exact, with no noise."
        )
    else:
        yield f"It earns the same as {loser}, so there is nothing to gain."
