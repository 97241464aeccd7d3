"""The figures of a comparison, and their wording for the terminal and for the page."""

import math
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from cloudroute_baselines.evaluation.exact import ClassOutcome
from cloudroute_baselines.evaluation.method import (
    ESTIMATED,
    FORESIGHT,
    FRESH_OPTIMUM,
    OPTIMUM,
    SIMULATED,
    UPPER_BOUND,
)
from cloudroute_env.support import rounded, write_time

from .simple_rules import BASELINE, SimpleRule

_LARGE_EXCESS = 1000  # In percent.


@dataclass(frozen=True, eq=False)
class Score(Mapping[str, Any]):
    """One row of a `Comparison`. Read a figure as `score.profit` or as `score["profit"]`.

    Attributes:
        name: The name of the policy or agent.
        profit: Its long-run profit per job.
        gap_percent: How many percent it earns less than the comparison's `reference`. It is None
            where there is none, as on a workload.
        method: "exact", "simulated", or "estimated" if it comes from `estimate_gap`.
        ci95: Half the width of the 95% interval for `profit`, and 0 if that is exact.
        outsourced: The share of the jobs that it outsources.
        abandoned: The share of the jobs that miss their deadline at a node.
        behind_best: If simulated or on a log, how much less it earns than the best policy there.
        behind_best_ci95: Half the width of the 95% interval for that difference.
        excess_cost_percent: How many percent more it pays in refunds and fees than at the
            `reference`. It is None without one, or if that pays under a millionth per job.
        turned_away: On a log or a workload, the share of the jobs that it outsourced while a node
            was full. It is None elsewhere.
        classes: As in `Evaluation`. Only an instance with classes has this key.
        mean_wait: How long a job that joins a node waits on average, until it starts or abandons.
            It is None unless the jobs are from a log or a workload, or `within` was given.
        started_within: The share of all jobs that start at a node within that time.
        wrappers: As in `Evaluation`. Only an agent that is behind some has this key.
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
    mean_wait: float | None = None
    started_within: float | None = None
    wrappers: tuple[str, ...] = field(default=(), repr=False)

    def __getitem__(self, key: str) -> Any:
        if key == "classes" and self.classes:
            return [each._asdict() for each in self.classes]
        return {name: getattr(self, name) for name in self}[key]

    def __iter__(self) -> Iterator[str]:
        return (each.name for each in fields(self) if each.repr or getattr(self, each.name))

    def __len__(self) -> int:
        return sum(1 for _ in self)


class Lead(NamedTuple):
    """How much more the best row earns than a baseline, and half the width of the 95% interval."""

    name: str
    gain: float
    ci95: float


class BestSimpleRule(NamedTuple):
    """The best simple rule, and what the best row earns more. `Comparison` describes the fields."""

    name: str
    limit: int | None
    profit: float
    gain: float
    gain_ci95: float
    is_as_good: bool

    @property
    def rule(self) -> SimpleRule:
        return SimpleRule(self.name, self.limit)


class RouterSetup(NamedTuple):
    """The best rule that can be typed into a router. `Comparison` describes the fields."""

    product: str
    name: str
    limit: int | None
    profit: float
    lines: list[str]


@dataclass(frozen=True)
class Scores:
    """What a method of scoring finds. `Comparison` describes the fields."""

    policies: list[Score]
    gap_to: str | None
    reference: float | None
    jobs: int | None
    _lead: Lead | None
    _unit: float  # That of the prices.
    yardstick: BestSimpleRule | None = field(default=None, kw_only=True)
    router: RouterSetup | None = field(default=None, kw_only=True)
    _rule_rows: tuple[Score, ...] = field(default=(), kw_only=True)  # Of those two rules.
    _within: float | None = field(default=None, kw_only=True)
    _in_seconds: bool = field(default=False, kw_only=True)  # Whether the times have units.


def _rows(result: Scores) -> list[Score]:
    return [*result.policies, *result._rule_rows]


def table_cells(result: Scores) -> tuple[list[str], list[list[str]]]:
    """The header and the rows."""
    rows = [_cells(result, score) for score in _rows(result)]
    return list(rows[0]), [list(row.values()) for row in rows]


def money(unit: float, amount: float, ci95: float | None = None) -> str:
    """To a millionth of the prices' `unit`, or with one digit less if it has an interval."""
    places = max(6 - (ci95 is not None) - round(math.log10(unit)), 0)
    return f"{amount:.{places}f}" + ("" if ci95 is None else f" ± {ci95:.{places}f}")


def write_excess(percent: float) -> str:
    """A very large excess is easier to grasp as a multiple of the least cost."""
    return f"{percent:z.1f}%" if percent < _LARGE_EXCESS else f"{1 + percent / 100:,.0f}×"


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
    """The main table, and those of the waits and of several classes if there are any."""
    by_class = [class_cells(result)] * (len(result.policies[0].classes) > 1)
    return [table_cells(result), *wait_cells(result), *by_class]


def wait_cells(result: Scores) -> Iterator[tuple[list[str], list[list[str]]]]:
    """Without a share that starts in time, the mean wait alone is a column of the main table."""
    if result._within is not None:
        header = ["policy", "mean wait", f"start within {_time(result, result._within)}"]
        shares = (
            "-" if s.started_within is None else f"{s.started_within:.2%}" for s in result.policies
        )
        rows = zip(result.policies, shares, strict=True)
        yield header, [[s.name, _time(result, s.mean_wait), share] for s, share in rows]


def _time(result: Scores, time: float | None) -> str:
    if time is None:
        return "-"
    return write_time(time) if result._in_seconds else rounded(time, 3)


def _cells(result: Scores, score: Score) -> dict[str, str]:
    profit = money(result._unit, score.profit, score.ci95 if result.jobs else None)
    cells = {"policy": score.name, "profit": profit}
    if score.gap_percent is not None:
        heading = "gap %" if result.gap_to == OPTIMUM else "gap % at most"
        cells[heading] = f"{score.gap_percent:z.{3 if result.jobs else 4}f}"
        if _is_mixed(result) and result.reference:
            margin = f" ± {100 * score.ci95 / abs(result.reference):.4f}"
            cells[heading] += margin if score.method != "exact" else ""
            cells["method"] = score.method
    if score.excess_cost_percent is not None:
        heading = "excess cost" if result.gap_to == OPTIMUM else "excess cost at most"
        cells[heading] = write_excess(score.excess_cost_percent)
    if score.behind_best is not None and result.jobs:
        behind = money(result._unit, score.behind_best, score.behind_best_ci95)
        cells["behind the best"] = behind if score.behind_best or score.behind_best_ci95 else "best"
    cells |= {"outsourced": f"{score.outsourced:.2%}", "abandoned": f"{score.abandoned:.2%}"}
    if result._within is None and any(each.mean_wait is not None for each in result.policies):
        cells["mean wait"] = _time(result, score.mean_wait)
    return cells


def _is_mixed(result: Scores) -> bool:
    """Whether some rows of an exact comparison have an interval."""
    return result.jobs is None and any(score.method != "exact" for score in _rows(result))


def _on_methods(result: Scores, is_lumped: bool) -> Iterator[str]:
    if result.jobs is not None:
        yield f"Profits are per job, from the same {result.jobs:,} simulated jobs; ± is 95%."
        return
    names = [score.name for score in _rows(result) if score.method == SIMULATED]
    noises = {score.name: score.ci95 for score in result.policies}
    if (lead := result._lead) and lead.ci95 > noises[lead.name] and BASELINE not in names:
        names.append(BASELINE)
    if result.gap_to == FORESIGHT:
        yield "Profits are per job, and exact for the log's own arrival times."
        cause = "it goes by more than the job counts, or its queues have too many states"
    else:
        exact = "" if _is_mixed(result) else " and exact"
        yield f"Profits are per job{exact}. The gap is the distance below the optimum."
        cause = "its queues have too many states"
    if any(score.method == ESTIMATED for score in result.policies):
        yield "An agent that is stochastic or has memory is estimated from its regret; ± is 95%."
        if is_lumped:
            yield "So is one that may tell replicas apart, as a network does."
    if names:
        yield f"A policy is simulated if {cause}: {'; '.join(names)}. ± is 95%."


def footnotes(
    result: Scores, sources: dict[str, str], is_lumped: bool, unhindered: Container[str]
) -> list[str]:
    """The `unhindered` rows outsource by choice, even if a node happens to be full."""
    notes = list(_on_methods(result, is_lumped))
    if result.policies[0].excess_cost_percent is not None:
        notes.append("The excess cost is how much more than need be goes on refunds and fees.")
    most = max(result.policies, key=lambda score: score.excess_cost_percent or 0)
    if (percent := most.excess_cost_percent or 0) >= _LARGE_EXCESS and result.reference:
        least = (result.reference - most.profit) * 100 / percent
        notes.append(
            f"{write_excess(percent)} means so many times the least cost, which is only "
            f"{rounded(least, 2)} per job. The gap says better how much is at stake."
        )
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
    elif result.gap_to == FORESIGHT:
        notes.append(
            f"Gaps are to the foresight optimum {money(result._unit, result.reference or 0)}, "
            "which knows every arrival time ahead, so each is an upper limit."
        )
    elif result.gap_to is None:
        notes.append("No optimum is known for this traffic, so there is no gap to show.")
    if result._within is not None:
        notes.append(
            "The mean wait is over the jobs that join a node. The share that start in time is of "
            "all jobs, so outsourced ones count against it."
        )
    shares = [
        f"{100 * s.turned_away:.2g}% under {s.name}"
        for s in result.policies
        if s.turned_away and s.name not in unhindered
    ]
    if shares:
        notes.append(f"Jobs outsourced while a node was at its capacity: {', '.join(shares)}.")
    notes += [f"{s.name} is behind {', '.join(s.wrappers)}." for s in result.policies if s.wrappers]
    return notes + [f"{name}: {source}" for name, source in sources.items() if source != name]
