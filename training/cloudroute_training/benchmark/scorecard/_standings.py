"""The runs on one problem, summed up over their seeds and put into words."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

from cloudroute_baselines.agents import ON_ESTIMATE
from cloudroute_baselines.policies import INDEX_POLICIES
from cloudroute_baselines.scoring import FRESH_OPTIMUM, UPPER_BOUND
from cloudroute_training.benchmark.protocol import RunResult, grouped, regret_at
from cloudroute_training.benchmark.tracks import TRACKS

_ROUNDING = 1e-6  # In percent.
_LIMITS = {
    FRESH_OPTIMUM: "Gaps here are to the optimum with fresh counts, so each is an upper limit.",
    UPPER_BOUND: "This system is too large to solve, so no regret is known. Gaps are simulated, "
    "and are to an upper bound, so each is an upper limit.",
}


@dataclass(frozen=True)
class Standing:
    """One agent on one problem. docs/tracks.md describes the fields."""

    track: str
    problem: str
    agent: str
    kind: str  # "yours", "entry" or "policy".
    seeds: list[int]
    steps: int
    gap_percent: float
    gap_interval: tuple[float, float]
    regret: dict[int, tuple[float, float, float]]
    wins: int | None
    runs: list[RunResult] = field(repr=False)


def median_interval(values: Sequence[float]) -> tuple[float, float, float]:
    """The median, and the two order statistics that hold the true one with a chance of 95%.

    Up to eight values, these are the least and the greatest. With five the chance is 94%.
    """
    from scipy.stats import binom

    ordered, outside = sorted(values), max(int(binom.ppf(0.025, len(values), 0.5)) - 1, 0)
    return float(statistics.median(ordered)), ordered[outside], ordered[-1 - outside]


def _is_index(agent: str) -> bool:
    return agent.removesuffix(ON_ESTIMATE) in INDEX_POLICIES


def _beats(run: RunResult, rivals: list[RunResult]) -> bool:
    """Whether it is ahead of every index policy on its seed, by more than any noise."""
    return all(
        other["gap_percent"] - run["gap_percent"]
        > math.hypot(run["gap_ci95"], other["gap_ci95"]) + _ROUNDING
        for other in rivals
        if other["seed"] == run["seed"]
    )


def _standing(
    track: str, problem: str, kind: str, runs: list[RunResult], rivals: list[RunResult]
) -> Standing:
    common = set.intersection(*({steps for steps, _ in run["regret"]} for run in runs))
    runs = [
        run | {"regret": [point for point in run["regret"] if point[0] in common]}
        for run in sorted(runs, key=lambda run: run["seed"])
    ]
    gap, *ends = median_interval([run["gap_percent"] for run in runs])
    marks = [regret_at(run) for run in runs]
    is_judged = kind != "policy" and {r["seed"] for r in runs} <= {r["seed"] for r in rivals}
    return Standing(
        track,
        problem,
        runs[0]["agent"],
        kind,
        [run["seed"] for run in runs],
        round(statistics.median(run["budget"] for run in runs)),
        gap,
        (ends[0], ends[1]),
        {steps: median_interval([each[steps] for each in marks]) for steps in marks[0]},
        sum(_beats(run, rivals) for run in runs) if is_judged else None,
        runs,
    )


def standings(track: str, own: list[RunResult], entries: list[RunResult]) -> list[Standing]:
    """The rows of one problem, best first. Entries keep to the user's seeds if they ran any."""
    problem, seeds = (own or entries)[0]["problem"], {run["seed"] for run in own}
    longest_last = sorted([*entries, *own], key=lambda run: run["budget"])
    policies = {(r["agent"], r["seed"]): r for r in longest_last if r["is_policy"]}
    rivals = [run for run in policies.values() if _is_index(run["agent"])]
    groups = {
        "yours": [run for run in own if not run["is_policy"]],
        "entry": [run for run in entries if not run["is_policy"]],
        "policy": list(policies.values()),
    }
    rows = [
        _standing(track, problem, kind, [r for r in runs if r["seed"] in seeds] or runs, rivals)
        for kind, group in groups.items()
        for runs in grouped(group, "agent").values()
    ]
    return sorted(rows, key=lambda row: row.gap_percent)


def label(row: Standing) -> str:
    return row.agent + {"yours": " (yours)", "entry": "", "policy": " (policy)"}[row.kind]


def _figure_text(median: float, low: float, high: float, places: int) -> str:
    texts = [f"{value:z,.{places}f}" for value in (median, low, high)]
    return texts[0] if texts[1] == texts[2] else "{} ({} to {})".format(*texts)


def _steps_text(steps: int) -> str:
    return f"{float(f'{steps:.3g}'):,.0f}" if steps else ""


def limit_note(rows: list[Standing]) -> str:
    """Why the gaps on this problem are only upper limits, if they are."""
    return _LIMITS.get(rows[0].runs[0].get("gap_to", TRACKS[rows[0].track].gap_to), "")


def cells(rows: list[Standing]) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of one problem's table."""
    marks = sorted({n for row in rows for n in row.regret if TRACKS[row.track].shows_regret})
    gap = "gap % at most" if limit_note(rows) else "gap %"
    header = [
        "agent",
        gap,
        "beats every index",
        *(f"regret at {n:,}" for n in marks),
        "steps",
        "seeds",
    ]
    return header, [
        [
            label(row),
            _figure_text(row.gap_percent, *row.gap_interval, 3),
            "" if row.wins is None else f"{row.wins} of {len(row.seeds)}",
            *(_figure_text(*row.regret[n], 0) if n in row.regret else "" for n in marks),
            "" if row.kind == "policy" else _steps_text(row.steps),
            str(len(row.seeds)),
        ]
        for row in rows
    ]


def best_index(rows: list[Standing]) -> Standing | None:
    return next((row for row in rows if row.kind == "policy" and _is_index(row.agent)), None)


def verdict(rows: list[Standing]) -> str:
    """Where learning beats the index policies, and where it does not."""
    if (best := best_index(rows)) is None:
        return "No index policy was scored."
    judged = [row for row in rows if row.wins is not None]
    ahead = [label(row) for row in judged if 2 * (row.wins or 0) > len(row.seeds)]
    others = [label(row) for row in judged if label(row) not in ahead]
    opening = f"The best index policy is {best.agent}."
    if not ahead:
        return f"{opening} No learner here beats the index policies on most seeds."
    rest = f" These do not: {', '.join(others)}." if others else ""
    return f"{opening} These beat every index policy on most seeds: {', '.join(ahead)}.{rest}"
