"""Figures of results: a study's gaps, and learning curves."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter

from cloudroute_env import _checks
from cloudroute_env._palette import GREY, INK

from .._study import Study, load_study
from .._study_grid import Point
from ._canvas import LABELS, line, literal, panels

_LEAST_GAP = 1e-3  # Smaller gaps, zero among them, are drawn here on the logarithmic axis.

Curve = Sequence[Sequence[float]]


def plot_gaps(study: Study | str | os.PathLike[str], against: str = "mu1") -> Figure:
    """Each policy's least, mean and greatest gap against one parameter of a study's grid.

    `against` is "mu1", "load", "abandonment_rate" or "outsourcing_cost".
    """
    against = _checks.choice("against", against, Point._fields[1:])
    study = study if isinstance(study, Study) else load_study(study)
    deadlines, policies = study.columns["deadline"], study.policies
    cells = [(deadline, policy) for deadline in np.unique(deadlines) for policy in policies]
    if not cells:
        raise ValueError("the study has no results to plot")
    figure, axes = panels(len(cells), "Gap to the optimum", len(policies), size=(2.9, 2.6))
    for ax, (deadline, policy) in zip(axes, cells, strict=True):
        rows = deadlines == deadline
        values, gaps = study.columns[against][rows], study.gap_percent(policy)[rows]
        points = np.unique(values)
        for number, label in enumerate(("mean", "max", "min")):
            figures = [getattr(gaps[values == point], label)() for point in points]
            ax.plot(points, figures, marker=".", label=label, **line(number))
        ax.set(
            title=literal(f"{policy}, {deadline.upper()}"), xlabel=LABELS[against], ylabel="gap, %"
        )
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def plot_learning_curves(
    curves: Mapping[str, Mapping[str, Sequence[Curve]]],
    baselines: Mapping[str, Mapping[str, float]],
) -> Figure:
    """A panel per instance, with each agent's median gap over its seeds and their range.

    `curves[instance][agent]` has a list of (steps, gap) pairs per seed; a single pair is drawn as
    a level. `baselines[instance][policy]` is a gap, drawn as a line.
    """
    figure, axes = panels(len(curves), "Exact gap while learning", 4, (3.5, 3), sharey=True)
    for ax, (name, agents) in zip(axes, curves.items(), strict=True):
        for number, (agent, seeds) in enumerate(agents.items()):
            tables = [np.array(curve, float) for curve in seeds]
            steps = np.unique(np.concatenate([table[:, 0] for table in tables]))
            gaps = np.maximum([np.interp(steps, t[:, 0], t[:, -1]) for t in tables], _LEAST_GAP)
            look = {"color": line(number)["color"], "label": literal(agent, 24)}
            if len(steps) == 1:
                ax.axhline(np.median(gaps), **look)
                continue
            ax.plot(steps, np.median(gaps, axis=0), **look)
            ax.fill_between(steps, gaps.min(0), gaps.max(0), color=look["color"], alpha=0.18, lw=0)
        for number, (policy, gap) in enumerate(baselines.get(name, {}).items(), 1):
            look = line(number) | {"color": INK if number % 2 else GREY, "linewidth": 1}
            ax.axhline(max(gap, _LEAST_GAP), label=literal(policy.upper()), **look)
        ax.set(title=literal(name), xlabel="steps", yscale="log")
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))
        ax.yaxis.set_major_formatter(
            FuncFormatter(lambda gap, _: f"{'≤' * int(gap == _LEAST_GAP)}{gap:g}")
        )
    for ax in axes[::4]:
        ax.set_ylabel("gap, %")
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside lower center", ncols=3 * len(axes[:4]), frameon=False
    )
    return figure
