"""The figures of a comparison, and their wording for the terminal and for the page."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from cloudroute_baselines.scoring import FRESH_OPTIMUM, OPTIMUM, UPPER_BOUND, ClassOutcome


@dataclass(frozen=True, eq=False)
class Score(Mapping[str, Any]):
    """One row of a `Comparison`. Read a figure as `score.profit` or as `score["profit"]`.

    Attributes:
        name: The name of the policy or agent.
        profit: Its long-run profit per job.
        gap_percent: How many percent it earns less than the comparison's `reference`. It is None
            on a log or a workload, where no optimum is known.
        method: "exact", "simulated", or "estimated" if it comes from `estimate_gap`.
        ci95: Half the width of the 95% interval for `profit`, and 0 if that is exact.
        outsourced: The share of the jobs that it outsources.
        abandoned: The share of the jobs that miss their deadline at a node.
        behind_best: If simulated, how much less it earned than the best policy on the same jobs.
        behind_best_ci95: Half the width of the 95% interval for that difference.
        excess_cost_percent: How many percent more it pays in refunds and fees than at the
            `reference`. It is None without one, or if that pays under a millionth per job.
        turned_away: On a log or a workload, the share of the jobs that it outsourced while a node
            was full. It is None elsewhere.
        classes: As in `Evaluation`. Only an instance with classes has this key.
    """

    name: str
    profit: float
    gap_percent: float | None
    method: str
    ci95: float
    outsourced: float
    abandoned: float
    behind_best: float | None = None
    behind_best_ci95: float | None = None
    excess_cost_percent: float | None = None
    turned_away: float | None = None
    classes: tuple[ClassOutcome, ...] = field(default=(), repr=False)

    def __getitem__(self, key: str) -> Any:
        if key == "classes" and self.classes:
            return [each._asdict() for each in self.classes]
        return {name: value for name, value in vars(self).items() if name != "classes"}[key]

    def __iter__(self) -> Iterator[str]:
        return (each.name for each in fields(self) if each.name != "classes" or self.classes)

    def __len__(self) -> int:
        return sum(1 for _ in self)


class Lead(NamedTuple):
    """How much more the best row earns than a rival, and half the width of the 95% interval."""

    name: str
    gain: float
    ci95: float


@dataclass(frozen=True)
class Scores:
    """What a method of scoring finds. `Comparison` describes the fields."""

    policies: list[Score]
    gap_to: str | None
    reference: float | None
    jobs: int | None
    _lead: Lead | None
    _unit: float  # That of the prices.


def table_cells(result: Scores) -> tuple[list[str], list[list[str]]]:
    """The header and the rows."""
    rows = [_cells(result, score) for score in result.policies]
    return list(rows[0]), [list(row.values()) for row in rows]


def money(unit: float, amount: float, ci95: float | None = None) -> str:
    """To a millionth of the prices' `unit`, or with one digit less if it has an interval."""
    places = max(6 - (ci95 is not None) - round(math.log10(unit)), 0)
    return f"{amount:.{places}f}" + ("" if ci95 is None else f" ± {ci95:.{places}f}")


def class_cells(result: Scores) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of the outcomes by class."""
    rows = [
        [
            f"{score.name}, {each.name}",
            money(result._unit * 100, each.profit),
            f"{each.outsourced:.2%}",
            f"{each.abandoned:.2%}",
        ]
        for score in result.policies
        for each in score.classes
    ]
    return ["policy and class", "profit", "outsourced", "abandoned"], rows


def tables(result: Scores) -> list[tuple[list[str], list[list[str]]]]:
    """The main table and, if there are several classes, that of their outcomes."""
    return [table_cells(result), *[class_cells(result)] * (len(result.policies[0].classes) > 1)]


def _cells(result: Scores, score: Score) -> dict[str, str]:
    profit = money(result._unit, score.profit, score.ci95 if result.jobs else None)
    cells = {"policy": score.name, "profit": profit}
    if score.gap_percent is not None:
        heading = "gap %" if result.gap_to == OPTIMUM else "gap % at most"
        cells[heading] = f"{score.gap_percent:z.{3 if result.jobs else 4}f}"
    if _estimated(result) and result.reference:
        margin = f" ± {100 * score.ci95 / abs(result.reference):.4f}"
        cells["gap %"] += margin if score.method == "estimated" else ""
        cells["method"] = score.method
    if score.excess_cost_percent is not None:
        heading = "excess cost" if result.gap_to == OPTIMUM else "excess cost at most"
        cells[heading] = f"{score.excess_cost_percent:z,.1f}%"
    if score.behind_best is not None:
        behind = money(result._unit, score.behind_best, score.behind_best_ci95)
        cells["behind the best"] = behind if score.behind_best or score.behind_best_ci95 else "best"
    return cells | {"outsourced": f"{score.outsourced:.2%}", "abandoned": f"{score.abandoned:.2%}"}


def _estimated(result: Scores) -> bool:
    return any(score.method == "estimated" for score in result.policies)


def footnotes(result: Scores, sources: dict[str, str], is_counted: bool = False) -> list[str]:
    if _estimated(result):
        notes = [
            "Profits are per job. The gap is the distance below the optimum.",
            "An agent that has memory or draws lots is estimated from its regret; ± is 95%.",
        ]
    elif result.jobs is None:
        notes = ["Profits are per job and exact. The gap is the distance below the optimum."]
    else:
        notes = [f"Profits are per job, from the same {result.jobs:,} simulated jobs; ± is 95%."]
    if _estimated(result) and is_counted:
        notes.append("So is one that may tell replicas apart, as a network does.")
    if result.policies[0].excess_cost_percent is not None:
        notes.append("The excess cost is how much more than need be goes on refunds and fees.")
    if len(result.policies[0].classes) > 1:
        notes.append("The figures of a class are over its own jobs.")
    if result.gap_to == UPPER_BOUND:
        notes.append(
            f"Gaps are to the upper bound {money(10 * result._unit, result.reference or 0)}, so "
            "each is an upper limit on the true gap."
        )
    elif result.gap_to == FRESH_OPTIMUM:
        notes.append(
            "Gaps are to the optimum with fresh counts, which stale ones need not allow, so each "
            "is an upper limit. They are measured by regret."
        )
    elif result.gap_to is None:
        notes.append("No optimum is known for this traffic, so there is no gap to show.")
    shares = [
        f"{100 * s.turned_away:.2g}% under {s.name}" for s in result.policies if s.turned_away
    ]
    if shares:
        notes.append(f"Jobs outsourced while a node was at its capacity: {', '.join(shares)}.")
    return notes + [f"{name}: {source}" for name, source in sources.items() if source != name]
