"""The figures of a scorecard, each with a text that stands for it, and their place on its page."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cloudroute_baselines.evaluation.adapter.on_estimate import ON_ESTIMATE
from cloudroute_baselines.plots.results import plot_curves_over_seeds, plot_intervals, plot_profiles
from cloudroute_baselines.policies.catalogue import DESCRIPTIONS
from cloudroute_training.benchmark.protocol.problem import BEST_INDEX
from cloudroute_training.benchmark.tracks import TRACKS
from cloudroute_training.benchmark.tracks.unseen import HIGHEST_SCORE, LANDMARK, LOWEST_SCORE
from cloudroute_training.envs.step_budget import DIVISIONS, checkpoints

from .mean_gaps import MeanGap, gap_label, gap_sections
from .reading import entries_of
from .scores import OverallScore, rankings
from .sections import Section, problem_section, score_label, score_sections
from .standings import Standing, best_index, label

_POLICIES = {name: ". ".join(parts) for name, parts in DESCRIPTIONS.items()} | {
    BEST_INDEX: "On each problem, the index policy that earns the most there."
}
_DRAWN_LANDMARKS = ("random", "jsq", "pi", BEST_INDEX)


def problem_figures(rows: list[Standing]) -> Iterator[tuple[str, Figure]]:
    own, policies = ({label(r) for r in rows if r.kind == kind} for kind in ("yours", "policy"))
    gaps = {label(row): (row.gap_percent, *row.gap_interval) for row in rows}
    yield "The final gaps with their intervals", plot_intervals(gaps, own, policies)
    best = best_index(rows)
    drawn = [row for row in rows if row.runs[0]["regret"] and (row.kind != "policy" or row is best)]
    drawn.sort(key=lambda row: (row.kind, row.agent))  # An entry keeps its colour on each problem.
    if curves := {label(row): [run["regret"] for run in row.runs] for row in drawn}:
        yield "Cumulative regret", plot_curves_over_seeds(curves, own, policies)


def gap_figures(rows: list[MeanGap]) -> Iterator[tuple[str, Figure]]:
    named = {gap_label(row, rows): row for row in rows}
    own, policies = ({n for n in named if named[n].kind == kind} for kind in ("yours", "policy"))
    gaps = {name: (row.gap_percent, *row.interval) for name, row in named.items()}
    yield "The mean gaps with their intervals", plot_intervals(gaps, own, policies, "Mean gap")


def _mean_curve(row: OverallScore, longest: int) -> list[list[float]]:
    """Regret in percent of the random policy's, which ends at 100 over the score."""
    if row.division == LANDMARK:
        return [[steps, 100 / row.score] for steps in checkpoints(longest)]
    steps = np.array(row.runs[0]["regret"])[:, 0]
    shares = [np.array(run["regret"])[:, 1] / (steps * run["random_loss"]) for run in row.runs]
    mean = np.exp(np.log(np.clip(shares, 1 / HIGHEST_SCORE, 1 / LOWEST_SCORE)).mean(axis=0))
    return np.column_stack([steps, 100 * mean]).tolist()


def score_figures(scores: Sequence[OverallScore]) -> Iterator[tuple[str, Figure]]:
    """For each division, a performance profile and the regret curves."""
    landmarks = [row for row in scores if row.kind == "policy" and row.agent in _DRAWN_LANDMARKS]
    own = {score_label(row) for row in scores if row.kind == "yours"}
    policies = set(map(score_label, landmarks))
    for division in DIVISIONS:
        if not (learners := [row for row in scores if row.division == division]):
            continue
        rows = {score_label(row): row for row in (*learners, *landmarks)}
        each = {name: [run["score"] for run in row.runs] for name, row in rows.items()}
        title = f"Performance profile, {division} division"
        yield title, plot_profiles(each, own, policies, title)
        longest = max(row.steps for row in learners)
        curves = {name: [_mean_curve(row, longest)] for name, row in rows.items()}
        title, unit = f"Cumulative regret, {division} division", "% of the random policy's"
        yield title, plot_curves_over_seeds(curves, own, policies, title, unit, 0)


def _notes(
    name: str, rows: Sequence[OverallScore | MeanGap | Standing]
) -> Iterator[tuple[str, str]]:
    """What each of the entries and the policies among the `rows` is."""
    for kind, known in (("entry", entries_of(TRACKS[name])[1]), ("policy", _POLICIES)):
        shown = {row.runs[0]["agent"].removesuffix(ON_ESTIMATE) for row in rows if row.kind == kind}
        yield from (pair for pair in known.items() if pair[0] in shown)


def page_tracks(
    scores: list[OverallScore], means: list[list[MeanGap]], tables: list[list[Standing]]
) -> Iterator[Any]:
    """Each track, its tables with their figures, and its notes."""
    parts: list[tuple[Section, Any]]
    if scores:
        parts = []
        for ranking in rankings(scores):
            first, *others = score_sections(ranking, all_pairs=True)
            parts += [(first, score_figures(ranking)), *((each, None) for each in others)]
        yield TRACKS[scores[0].track], parts, _notes(scores[0].track, scores)
    if means:
        parts = []
        for rows in means:
            first, *others = gap_sections(rows)
            parts += [(first, gap_figures(rows)), *((each, None) for each in others)]
        yield TRACKS[name := rows[0].track], parts, _notes(name, list(itertools.chain(*means)))
    for name, group in itertools.groupby(tables, lambda rows: rows[0].track):
        shown = list(group)
        sections = (
            s._replace(title=s.title.partition(": ")[2]) for s in map(problem_section, shown)
        )
        parts = list(zip(sections, map(problem_figures, shown), strict=True))
        yield TRACKS[name], parts, _notes(name, list(itertools.chain(*shown)))
