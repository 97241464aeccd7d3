"""The transfer track's figure: an agent's mean gap on each set of problems."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from cloudroute_env.model.draws import OUTSIDE_FAMILIES, family_names
from cloudroute_env.support import plural
from cloudroute_training.benchmark.protocol.folder import RunResult, grouped, problem_key
from cloudroute_training.benchmark.protocol.problem import BEST_INDEX

from .scores import mean_and_interval
from .sections import Section

_SETS = {
    "families": "of the eight families",
    "outside": "outside the training ranges",
    "other": "of no family",
}
_ORDER = [*family_names(), *OUTSIDE_FAMILIES, "other"]
_ROUNDING = 1e-6  # In percent.


@dataclass(frozen=True)
class MeanGap:
    """One agent on one set. `Scorecard` describes the fields."""

    track: str
    problem_set: str
    first: int
    agent: str
    kind: str  # "yours", "entry" or "policy".
    labels: bool | None
    gap_percent: float
    interval: tuple[float, float]
    families: dict[str, float]
    behind: int
    problems: int
    failures: int
    runs: list[RunResult] = field(repr=False)


def _set_of(run: RunResult) -> tuple[int, int]:
    return run["first"], (run["family"] not in family_names()) + (run["family"] == "other")


def _row(track: str, name: str, kind: str, runs: list[RunResult], best: list[RunResult]) -> MeanGap:
    to_beat, problems = {problem_key(r): r["gap_percent"] for r in best}, grouped(runs, problem_key)
    gaps = {key: statistics.fmean(r["gap_percent"] for r in own) for key, own in problems.items()}
    strata = {
        family: own
        for family in _ORDER
        if (own := [gaps[key] for key in sorted(gaps) if problems[key][0]["family"] == family])
    }
    mean, (low, high) = mean_and_interval(list(strata.values()))
    return MeanGap(
        track,
        list(_SETS)[_set_of(runs[0])[1]],
        runs[0]["first"],
        name,
        kind,
        None if kind == "policy" else any(run.get("labels") for run in runs),
        mean,
        (max(low, 0), high),
        {family: statistics.fmean(own) for family, own in strata.items()},
        sum(gap > to_beat.get(key, gap) + _ROUNDING for key, gap in gaps.items()),
        len(gaps),
        sum("error" in run for run in runs),
        runs,
    )


def mean_gaps(track: str, own: list[RunResult], entries: list[RunResult]) -> list[list[MeanGap]]:
    """A table for each set, with the best first. Entries keep to the user's problems."""
    tables = []
    for _, runs in sorted(grouped(own or entries, _set_of).items()):
        problems, mine = set(map(problem_key, runs)), runs if own else []
        stored = [
            run | {"first": runs[0]["first"]} for run in entries if problem_key(run) in problems
        ]
        policies = {(r["agent"], problem_key(r)): r for r in (*stored, *mine) if r["is_policy"]}
        groups = {
            "yours": grouped([run for run in mine if not run["is_policy"]], "agent"),
            "entry": grouped([run for run in stored if not run["is_policy"]], "agent"),
            "policy": grouped(policies.values(), "agent"),
        }
        best, rows = groups["policy"].get(BEST_INDEX, []), []
        for kind, group in groups.items():
            for agent, each in group.items():
                is_taken = kind != "yours" and agent in groups["yours"]
                rows.append(
                    _row(track, f"{agent} (entry)" if is_taken else agent, kind, each, best)
                )
        tables.append(sorted(rows, key=lambda row: (-row.problems, row.gap_percent)))
    return tables


def _percent(value: float) -> str:
    return f"{value:z.4f}"


def gap_label(row: MeanGap, rows: Sequence[MeanGap]) -> str:
    most = max(each.problems for each in rows)
    marks = [
        "" if row.kind == "entry" else row.kind,
        f"{row.problems} of {most}" if row.problems < most else "",
        f"{row.failures} failed" if row.failures else "",
    ]
    return f"{row.agent} ({', '.join(filter(None, marks))})" if any(marks) else row.agent


def _subject(row: MeanGap) -> str:
    numbers = f", from the number {row.first:,}" if row.first and row.problem_set != "other" else ""
    return f"{plural(row.problems, 'problem')} {_SETS[row.problem_set]}{numbers}"


def gap_sections(rows: Sequence[MeanGap]) -> list[Section]:
    """For one set."""
    caption = (
        "The gap is how many percent less an agent earns than the optimal policy, with no step "
        "on the problem. Labels are the oracle's answers on other problems. The last column counts "
        "the problems on which the best index policy earns more."
    )
    if any(row.failures for row in rows):
        caption += " A run that failed counts as the random policy."
    overall = [
        [
            gap_label(row, rows),
            _percent(row.gap_percent),
            " to ".join(map(_percent, row.interval)) if row.problems > 1 else "",
            "" if row.labels is None else "yes" if row.labels else "no",
            "" if row.agent == BEST_INDEX else f"{row.behind:,}",
        ]
        for row in rows
    ]
    names = list(dict.fromkeys(name for row in rows for name in row.families))
    by_family = [
        [
            gap_label(row, rows),
            *(_percent(row.families[n]) if n in row.families else "" for n in names),
        ]
        for row in rows
    ]
    header = ["agent", "mean gap %", "95% interval", "labels", "behind on"]
    return [
        Section(f"Mean gaps on {_subject(rows[0])}", header, overall, caption),
        Section("Mean gaps in each family, %", ["agent", *names], by_family, ""),
    ][: 2 if names[1:] else 1]


def gap_sentences(rows: Sequence[MeanGap]) -> Iterator[str]:
    """How each of the user's agents stands on one set."""
    for row in (row for row in rows if row.kind == "yours"):
        equals = (x for x in rows if x.kind == "policy" and x.problems == row.problems)
        others = " and ".join(f"{x.agent} has {_percent(x.gap_percent)}%" for x in equals)
        failed = f" ({plural(row.failures, 'run')} failed)" if row.failures else ""
        opening = f"{row.agent}{failed} has a mean gap of {_percent(row.gap_percent)}%"
        yield f"{opening} on {_subject(row)}{f', where {others}' if others else ''}."
