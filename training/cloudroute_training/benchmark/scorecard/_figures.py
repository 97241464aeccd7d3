"""The figures of a scorecard, each with a text that stands for it."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from cloudroute_baselines.plots import plot_curves_over_seeds, plot_intervals, plot_profiles
from cloudroute_training.benchmark.protocol import BEST_INDEX, checkpoints
from cloudroute_training.benchmark.tracks import DIVISIONS, HIGHEST_SCORE, LANDMARK

from ._scores import OverallScore
from ._sections import score_label
from ._standings import Standing, best_index, label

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


def _mean_curve(row: OverallScore, longest: int) -> list[list[float]]:
    """Regret in percent of the random policy's, which ends at 100 over the score."""
    if row.division == LANDMARK:
        return [[steps, 100 / row.score] for steps in checkpoints(longest)]
    steps = np.array(row.runs[0]["regret"])[:, 0]
    shares = [np.array(run["regret"])[:, 1] / (steps * run["random_loss"]) for run in row.runs]
    mean = np.exp(np.log(np.maximum(shares, 1 / HIGHEST_SCORE)).mean(axis=0))
    return np.column_stack([steps, 100 * mean]).tolist()


def score_figures(scores: Sequence[OverallScore]) -> Iterator[tuple[str, Figure]]:
    """For each division, a performance profile and the regret curves."""
    landmarks = [row for row in scores if row.kind == "policy" and row.agent in _DRAWN_LANDMARKS]
    own = {score_label(row) for row in scores if row.kind == "yours"}
    policies = set(map(score_label, landmarks))
    for division in (each for each in DIVISIONS if each != LANDMARK):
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
