"""The answer of a comparison: which policy is best, and what it gains over today's usual rule."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ._scores import Lead, Score

RIVAL = "least-request"
_LEAST_GAIN = 5e-7  # Less than this is lost in the table's last digit.


class Best(NamedTuple):
    name: str
    gain: float  # In profit per job, over the `RIVAL`.
    gain_ci95: float
    is_beyond_noise: bool
    tied_with: list[str]


def find_best(scores: Sequence[Score], lead: Lead) -> Best:
    """The rival itself is best if it beats every row, whether or not it has one."""
    best = next(score for score in scores if score.name == lead.name)
    if lead.gain < -max(lead.ci95, _LEAST_GAIN):
        return Best(RIVAL, 0.0, 0.0, False, [])
    tied = [
        score.name
        for score in scores
        if score is not best and best.profit - score.profit <= max(_noise(best, score), _LEAST_GAIN)
    ]
    return Best(best.name, lead.gain, lead.ci95, lead.gain > max(lead.ci95, _LEAST_GAIN), tied)


def _noise(best: Score, other: Score) -> float:
    if other.behind_best_ci95 is not None:
        return other.behind_best_ci95
    return (best.ci95**2 + other.ci95**2) ** 0.5


def sentences(best: Best, lead: Lead) -> Iterator[str]:
    margin = f" ± {lead.ci95:.5f}" if lead.ci95 else ""
    amount = f"{abs(lead.gain):.{5 if lead.ci95 else 6}f}{margin}"
    if best.name != lead.name:
        yield f"The best policy is {RIVAL}, which has no row in the table."
        yield f"It earns {amount} more per job than {lead.name}."
        return
    *others, last = best.tied_with or [""]
    tied = f"{', '.join(others)} and {last}" if others else last
    doubt = f", though {tied} cannot be told apart from it" if tied else ""
    yield f"The best policy is {best.name}{doubt}."
    if best.name == RIVAL:
        return
    if not (lead.ci95 or best.is_beyond_noise):
        yield f"It earns the same as {RIVAL}, so there is nothing to gain."
        return
    noise = "beyond" if best.is_beyond_noise else "within"
    ending = f", which is {noise} the noise" if lead.ci95 else ". That is exact, with no noise"
    yield f"It earns {amount} {'more' if lead.gain >= 0 else 'less'} per job than {RIVAL}{ending}."
