"""One score for each agent over many problems, with its interval, and ratios between agents."""

import itertools
import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cloudroute_env.model.draws import family_names, parse_draw
from cloudroute_training.benchmark.protocol.folder import RunResult, grouped, problem_key
from cloudroute_training.benchmark.protocol.track import Track
from cloudroute_training.benchmark.tracks.unseen import (
    HIGHEST_SCORE,
    LANDMARK,
    NUMBERS,
    QUICK_NUMBERS,
    regret_share,
)
from cloudroute_training.envs.step_budget import DIVISIONS

_RESAMPLES = 5000
_LEAST_TO_RESAMPLE = 10  # Degrees of freedom. With fewer, a bootstrap cannot reach far enough.

_Logs = Mapping[tuple[str, ...], float]  # By family, problem and fingerprint.


def protocol_of(run: RunResult) -> int:
    return run.get("protocol", 1)  # A pickle may lack it.


class Ratio(NamedTuple):
    """One agent's score over another's, on the `problems` that both have run."""

    ratio: float
    interval: tuple[float, float]
    problems: int


@dataclass(frozen=True)
class OverallScore:
    """One agent on all its problems. `Scorecard` describes the fields."""

    track: str
    agent: str
    kind: str  # "yours", "entry" or "policy".
    division: str
    score: float
    interval: tuple[float, float]
    families: dict[str, float]
    failures: int
    problems: int
    steps: int
    gap_percent: float
    seconds: float | None
    harness_share: float | None
    note: str  # How its runs differ from the others'.
    runs: list[RunResult] = field(repr=False)
    capped: int | None = None  # These are None in a pickle of an earlier release.
    regret_share: float | None = None
    ranking: int = 0


def _logs(runs: Iterable[RunResult]) -> _Logs:
    """The logarithm of each problem's score, averaged over any seeds."""
    found = grouped(runs, lambda run: (run["family"], *problem_key(run)))
    return {k: statistics.fmean(math.log(run["score"]) for run in found[k]) for k in sorted(found)}


def _by_family(logs: _Logs) -> dict[str, list[float]]:
    families: dict[str, list[float]] = {name: [] for name in family_names()}
    for (family, *_), value in logs.items():
        families.setdefault(family, []).append(value)
    return {name: values for name, values in families.items() if values}


def mean_and_interval(strata: Sequence[Sequence[float]]) -> tuple[float, tuple[float, float]]:
    """The interval is for 95%, and each stratum is resampled on its own.

    A bootstrap is too narrow on small samples, so its percentiles are moved out as far as Student's
    t would be (Hesterberg, The American Statistician 69, 2015). A stratum of one has no spread to
    resample, and then all are pooled.
    """
    from scipy import stats

    values = np.concatenate(strata)
    mean, parts = float(values.mean()), strata if min(map(len, strata)) > 1 else [values]
    if not np.ptp(values):
        return mean, (mean, mean)
    free = len(values) - len(parts)
    if free < _LEAST_TO_RESAMPLE:
        variance = sum(len(part) * np.var(part) for part in parts) / free
        margin = float(stats.t.ppf(0.975, free)) * math.sqrt(variance / len(values))
        return mean, (mean - margin, mean + margin)
    reach = stats.t.ppf(0.975, free) * math.sqrt(len(values) / free)
    low, high = stats.bootstrap(
        parts,
        lambda *resamples, axis: np.concatenate(resamples, axis).mean(axis),
        n_resamples=_RESAMPLES,
        confidence_level=1 - 2 * stats.norm.sf(reach),
        method="percentile",
        random_state=np.random.default_rng(0),
    ).confidence_interval
    return mean, (float(low), float(high))


def geometric_mean(strata: Sequence[Sequence[float]]) -> tuple[float, tuple[float, float]]:
    """The same, from logarithms."""
    mean, (low, high) = mean_and_interval(strata)
    return math.exp(mean), (math.exp(low), math.exp(high))


def paired_ratio(one: OverallScore, other: OverallScore) -> Ratio | None:
    ours, theirs = _logs(one.runs), _logs(other.runs)
    logs = {key: value - theirs[key] for key, value in ours.items() if key in theirs}
    if not logs or one.ranking != other.ranking:
        return None
    return Ratio(*geometric_mean(list(_by_family(logs).values())), len(logs))


def numbers_of(runs: Iterable[RunResult]) -> range | None:
    """The numbers of these problems, if they are the same stretch in each of the families."""
    draws = {run["family"] in family_names() and parse_draw(run["problem"]) for run in runs}
    numbers = [draw[1] for draw in draws if draw] or [0]
    stretch = range(min(numbers), max(numbers) + 1)
    return stretch if all(draws) and len(draws) == len(stretch) * len(family_names()) else None


def _notes(track: Track, kind: str, runs: list[RunResult], problems: int) -> str:
    count, steps = len(set(map(problem_key, runs))), runs[0]["budget"]
    notes = [runs[0].get("unfinished", "")]
    if count < problems and not notes[0]:
        is_quick = len(numbers_of(runs) or ()) == QUICK_NUMBERS
        notes.append("quick set" if is_quick else f"{count} of {problems}")
    if steps != track.steps and kind != "policy":
        notes.append(f"{steps:,} steps")
    if any(run.get("pretrained") for run in runs):
        notes.append("pretrained")
    return ", ".join(filter(None, notes))


def _score(
    track: Track, agent: str, kind: str, runs: list[RunResult], problems: int
) -> OverallScore:
    logs = _logs(runs)
    families, timed = _by_family(logs), [run for run in runs if "harness_seconds" in run]
    harness, own = (sum(run[f"{whose}_seconds"] for run in timed) for whose in ("harness", "agent"))
    shares = [list(map(regret_share, each)) for each in grouped(runs, problem_key).values()]
    return OverallScore(
        track.name,
        agent,
        kind,
        runs[0]["division"],
        *geometric_mean(list(families.values())),
        {name: math.exp(statistics.fmean(values)) for name, values in families.items()},
        sum("error" in run for run in runs),
        len(logs),
        max(run["budget"] for run in runs),
        statistics.median(run["gap_percent"] for run in runs),
        (harness + own) / len(timed) if timed else None,
        harness / (harness + own) if harness + own else None,
        _notes(track, kind, runs, problems),
        runs,
        sum(run["score"] >= HIGHEST_SCORE for run in runs),
        statistics.fmean(map(statistics.fmean, shares)),
    )


def _ranking(track: Track, own: list[RunResult], entries: list[RunResult]) -> list[OverallScore]:
    """By division, and in each the best first. Those that have fewer problems come last."""
    problems, budget = set(map(problem_key, own or entries)), (own or entries)[0]["budget"]
    entries = [run for run in entries if problem_key(run) in problems]
    policies = {(r["agent"], problem_key(r)): r for r in (*entries, *own) if r["is_policy"]}
    yours = grouped([run for run in own if not run["is_policy"]], "agent")
    equals = [run for run in entries if not run["is_policy"] and run["budget"] == budget]
    groups = {"yours": yours, "entry": grouped(equals, "agent")}
    groups["policy"] = grouped(policies.values(), "agent")
    rows = []
    for kind, group in groups.items():
        for agent, runs in group.items():
            rows.append(_score(track, agent, kind, runs, len(problems)))
    order = [*DIVISIONS, LANDMARK]
    return sorted(rows, key=lambda row: (order.index(row.division), -row.problems, -row.score))


def _comparable(run: RunResult) -> tuple[int, int, int | None]:
    """What the runs of one ranking share. The last is None outside their folder's own numbers."""
    first, (_, number) = run["first"], parse_draw(run["problem"]) or ("", -1)
    is_drawn = run["family"] in family_names() and first <= number < first + NUMBERS
    return -protocol_of(run), run["budget"], first if is_drawn else None


def scores_of(
    track: Track, own: list[RunResult], entries: list[RunResult]
) -> dict[str, OverallScore]:
    """Runs with another protocol, another budget or other numbers get a ranking of their own."""
    groups = grouped(own, _comparable) or {(-track.version, 0, 0): []}
    entries = entries if own else [run for run in entries if not run["first"]]
    scores: dict[str, OverallScore] = {}
    yours = {run["agent"] for run in own if not run["is_policy"]}
    for number, key in enumerate(sorted(groups, key=lambda key: (key[0], key[2] is None))):
        for row in _ranking(track, groups[key], entries if -key[0] == track.version else []):
            name = (
                f"{row.agent} (entry)" if row.kind != "yours" and row.agent in yours else row.agent
            )
            name = f"{name} (table {number + 1})" if name in scores else name
            scores[name] = replace(row, agent=name, ranking=number)
    return scores


def rankings(scores: Iterable[OverallScore]) -> list[list[OverallScore]]:
    return [list(rows) for _, rows in itertools.groupby(scores, lambda row: row.ranking)]
