"""The runs on one problem, summed up over their seeds and put into words."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

from cloudroute_baselines.evaluation.adapter.on_estimate import ON_ESTIMATE
from cloudroute_baselines.evaluation.method import FRESH_OPTIMUM, UPPER_BOUND
from cloudroute_baselines.policies.catalogue import INDEX_POLICIES
from cloudroute_training.benchmark.protocol.folder import RunResult, grouped, regret_at
from cloudroute_training.benchmark.tracks import TRACKS

_ROUNDING = 1e-6  # In percent.
_LIMITS = {
    FRESH_OPTIMUM: "Gaps here are to the optimum with fresh counts, so each is an upper limit.",
    UPPER_BOUND: "This system is too large to solve, so no regret is known. Gaps are simulated, "
    "and are to an upper bound, so each is an upper limit.",
}


@dataclass(frozen=True)
class Standing:
    """One agent on one problem. `Scorecard` describes the fields."""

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
    ties: int = 0
    failed: Sequence[int] = ()


def median_interval(values: Sequence[float]) -> tuple[float, float, float]:
    """The median, and the two order statistics that hold the true one with a chance of 95%.

    Up to eight values, these are the least and the greatest. With five the chance is 94%.
    """
    from scipy.stats import binom

    ordered, outside = sorted(values), max(int(binom.ppf(0.025, len(values), 0.5)) - 1, 0)
    return float(statistics.median(ordered)), ordered[outside], ordered[-1 - outside]


def _is_index(agent: str) -> bool:
    return agent.removesuffix(ON_ESTIMATE) in INDEX_POLICIES


def _place(run: RunResult, baselines: list[RunResult]) -> int:
    """1 if it is ahead of every index policy on its seed, -1 if it is behind one, and else 0."""
    places = []
    for other in (other for other in baselines if other["seed"] == run["seed"]):
        lead = other["gap_percent"] - run["gap_percent"]
        noise = math.hypot(run["gap_ci95"], other["gap_ci95"]) + _ROUNDING
        places.append((lead > noise) - (lead < -noise))
    return -1 if "error" in run else min(places)


def _standing(
    track: str, problem: str, kind: str, runs: list[RunResult], baselines: list[RunResult]
) -> Standing:
    common = set.intersection(*({steps for steps, _ in run["regret"]} for run in runs))
    runs = [
        run | {"regret": [point for point in run["regret"] if point[0] in common]}
        for run in sorted(runs, key=lambda run: run["seed"])
    ]
    gap, *ends = median_interval([run["gap_percent"] for run in runs])
    marks = [regret_at(run) for run in runs]
    is_judged = kind != "policy" and {r["seed"] for r in runs} <= {r["seed"] for r in baselines}
    places = [_place(run, baselines) for run in runs if is_judged]
    return Standing(
        track,
        problem,
        runs[0]["agent"],
        kind,
        [run["seed"] for run in runs],
        round(statistics.median(run["budget"] for run in runs if "error" not in run)),
        gap,
        (ends[0], ends[1]),
        {steps: median_interval([each[steps] for each in marks]) for steps in marks[0]},
        places.count(1) if is_judged else None,
        runs,
        places.count(0),
        [run["seed"] for run in runs if "error" in run],
    )


def standings(track: str, own: list[RunResult], entries: list[RunResult]) -> list[Standing]:
    """The rows of one problem, best first. Entries keep to the user's seeds if they ran any."""
    problem, seeds = (own or entries)[0]["problem"], {run["seed"] for run in own}
    longest_last = sorted([*entries, *own], key=lambda run: run["budget"])
    policies = {(r["agent"], r["seed"]): r for r in longest_last if r["is_policy"]}
    baselines = [run for run in policies.values() if _is_index(run["agent"])]
    groups = {
        "yours": [run for run in own if not run["is_policy"]],
        "entry": [run for run in entries if not run["is_policy"]],
        "policy": list(policies.values()),
    }
    rows = [
        _standing(track, problem, kind, [r for r in runs if r["seed"] in seeds] or runs, baselines)
        for kind, group in groups.items()
        for runs in grouped(group, "agent").values()
        if any("error" not in run for run in runs)
    ]
    return sorted(rows, key=lambda row: row.gap_percent)


def label(row: Standing) -> str:
    marks = [] if row.kind == "entry" else [row.kind]
    marks += [mark for mark in ("unfinished", "pretrained") if row.runs[0].get(mark)]
    return f"{row.agent} ({', '.join(marks)})" if marks else row.agent


def _figure_text(median: float, low: float, high: float, places: int) -> str:
    texts = [f"{value:z,.{places}f}" for value in (median, low, high)]
    return texts[0] if texts[1] == texts[2] else "{} ({} to {})".format(*texts)


def _steps_text(steps: int) -> str:
    return f"{float(f'{steps:.3g}'):,.0f}" if steps else ""


def _places_text(row: Standing) -> str:
    if row.wins is None:
        return ""
    counts = {"ahead": row.wins, "level": row.ties, "behind": len(row.seeds) - row.wins - row.ties}
    return ", ".join(f"{count} {place}" for place, count in counts.items() if count)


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
        "against the best index",
        *(f"regret at {n:,}" for n in marks),
        "steps",
        "seeds",
    ]
    return header, [
        [
            label(row),
            _figure_text(row.gap_percent, *row.gap_interval, 3),
            _places_text(row),
            *(_figure_text(*row.regret[n], 0) if n in row.regret else "" for n in marks),
            "" if row.kind == "policy" else _steps_text(row.steps),
            str(len(row.seeds)) + (f", {len(row.failed)} failed" if row.failed else ""),
        ]
        for row in rows
    ]


def best_index(rows: list[Standing]) -> Standing | None:
    return next((row for row in rows if row.kind == "policy" and _is_index(row.agent)), None)


def verdict(rows: list[Standing]) -> str:
    """Where learning beats the index policies, and where it does not."""
    if (best := best_index(rows)) is None:
        return "No index policy was scored."
    sentences = {
        1: "beat every index policy on most seeds",
        0: "are at least level with the best one on most seeds",
        -1: "are behind",
    }
    groups: dict[int, list[str]] = {place: [] for place in sentences}
    for row in rows:
        if row.wins is not None:
            leads, keeps_up = (2 * n > len(row.seeds) for n in (row.wins, row.wins + row.ties))
            groups[leads + keeps_up - 1].append(label(row))
    told = [f" These {sentences[p]}: {', '.join(names)}." for p, names in groups.items() if names]
    failed = (
        " A seed that failed counts as the random policy."
        if any(row.failed for row in rows)
        else ""
    )
    return f"The best index policy is {best.agent}.{''.join(told)}{failed}"
