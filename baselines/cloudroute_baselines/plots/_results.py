"""Figures of results: a study's gaps, and learning curves."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter

from cloudroute_baselines.policies import policy_label
from cloudroute_baselines.study import Study, StudyPoint, load_study
from cloudroute_env.support import PathLike, checks, palette

from ._canvas import LABELS, line, literal, panels

LEAST_GAP = 1e-3  # Smaller gaps, zero among them, are drawn here on the logarithmic axis.

Curve = Sequence[Sequence[float]]


def gap_labels() -> FuncFormatter:
    return FuncFormatter(lambda gap, _: f"{'≤' * int(gap == LEAST_GAP)}{gap:g}")


def plot_gaps(study: Study | PathLike, against: str = "mu1") -> Figure:
    """Draw each policy's least, mean and greatest gap against one parameter of a study's grid.

    Args:
        study: A `Study`, or its folder.
        against: "mu1", "load", "abandonment_rate" or "outsourcing_cost".

    Examples:
        >>> from cloudroute_baselines import plots, run_study
        >>> grid = {"mu1": [1, 2], "load": 1, "abandonment_rate": 0.5, "outsourcing_cost": 0.3}
        >>> study = run_study("study", grid, policies=["pi"], workers=1)
        >>> [ax.get_title() for ax in plots.plot_gaps(study).axes]
        ['pi, DBS', 'pi, DES']
    """
    against = checks.choice("against", against, StudyPoint._fields[1:])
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
    """Draw a panel per instance, with each agent's median gap over its seeds and their range.

    Args:
        curves: `curves[instance][agent]` has, for each seed, a list of (steps, gap) pairs. A single
            pair is drawn as a horizontal line.
        baselines: `baselines[instance][policy]` is a gap, which is drawn as a horizontal line.

    Examples:
        >>> from cloudroute_baselines.plots import plot_learning_curves
        >>> curves = {"tiny": {"mine": [[(0, 9.0), (1000, 0.2)]]}}
        >>> len(plot_learning_curves(curves, {"tiny": {"pi": 0.3}}).axes[0].lines)
        2
    """
    columns = 3 if len(curves) == 6 else 4
    size = (3.5, 3) if len(curves) > 1 else (5, 3.5)
    figure, axes = panels(len(curves), "Exact gap while learning", columns, size, sharey=True)
    policies = list(dict.fromkeys(policy for gaps in baselines.values() for policy in gaps))
    for ax, (name, agents) in zip(axes, curves.items(), strict=True):
        for number, (agent, seeds) in enumerate(agents.items()):
            tables = [np.array(curve, float) for curve in seeds]
            steps = np.unique(np.concatenate([table[:, 0] for table in tables]))
            gaps = np.maximum([np.interp(steps, t[:, 0], t[:, -1]) for t in tables], LEAST_GAP)
            look = {"color": line(number)["color"], "label": literal(agent, 24)}
            if len(steps) == 1:
                ax.axhline(np.median(gaps), **look)
                continue
            ax.plot(steps, np.median(gaps, axis=0), **look)
            ax.fill_between(steps, gaps.min(0), gaps.max(0), color=look["color"], alpha=0.18, lw=0)
        for policy, gap in baselines.get(name, {}).items():
            number = policies.index(policy) + 1
            look = line(number) | {
                "color": palette.INK if number % 2 else palette.GREY,
                "linewidth": 1,
            }
            ax.axhline(max(gap, LEAST_GAP), label=literal(policy_label(policy)), **look)
        ax.set(title=literal(name), xlabel="steps", yscale="log")
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))
        ax.yaxis.set_major_formatter(gap_labels())
        if all(len(curve) == 1 for seeds in agents.values() for curve in seeds):
            ax.set(xticks=[], xlabel="only the final gap is known")
    for ax in axes[::columns]:
        ax.set_ylabel("gap, %")
    keys = {
        label: key
        for ax in axes
        for key, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        list(keys.values()),
        list(keys),
        loc="outside lower center",
        ncols=3 * len(axes[:4]),
        frameon=False,
    )
    return figure
