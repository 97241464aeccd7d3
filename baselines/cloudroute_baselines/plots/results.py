"""Figures of results: a study's gaps, learning curves, and agents over their seeds or problems."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, NullFormatter, PercentFormatter

from cloudroute_baselines.policies.catalogue import policy_label
from cloudroute_baselines.study.grid import StudyPoint
from cloudroute_baselines.study.study import Study, load_study
from cloudroute_env.support import PathLike, checks, palette

from .canvas import LABELS, line, literal, panels

LEAST_GAP = 1e-3  # Smaller gaps, zero among them, are drawn here on the logarithmic axis.

Curve = Sequence[Sequence[float]]
_SIZE = 5.2, 3.2
_POLICY_LOOKS = [
    {"color": palette.INK, "linestyle": (0, (8, 2, 1, 2)), "linewidth": 1},
    {"color": palette.GREY, "linestyle": (0, (1, 2)), "linewidth": 1},
    {"color": palette.INK, "linestyle": (0, (6, 3)), "linewidth": 1},
    {"color": palette.GREY, "linestyle": "-", "linewidth": 0.7},
]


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


def plot_intervals(
    gaps: Mapping[str, Sequence[float]],
    own: Collection[str],
    policies: Collection[str],
    title: str = "Final gap",
) -> Figure:
    """A row for each agent, from its gap and the two ends of an interval."""
    figure, (ax,) = panels(1, title, size=(5.2, max(0.9 + 0.25 * len(gaps), 2)))
    for row, (name, figures) in enumerate(gaps.items()):
        median, *ends = np.maximum(figures, LEAST_GAP)
        colour = palette.GREY if name in policies else palette.series(int(name in own))
        ax.plot(ends, [row, row], color=colour)
        ax.plot(median, row, "D" if name in own else "o", color=colour)
    ax.set_yticks(range(len(gaps)), [literal(name, 28) for name in gaps])
    ax.set(xscale="log", xlabel="gap, %", ylim=(len(gaps) - 0.4, -0.6))
    low, high = np.log10(ax.get_xlim())
    ax.set_xlim(min(10**low, 10 ** np.floor(low + 0.3)), max(10**high, 10 ** np.ceil(high - 0.3)))
    ax.xaxis.set_major_formatter(gap_labels())
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(axis="x", color=palette.PALE)
    return figure


def _looks(
    names: Iterable[str], own: Collection[str], policies: Collection[str]
) -> Iterator[dict[str, Any]]:
    """Learners are in colour, the user's `own` bold, and policies black or grey."""
    others = itertools.cycle(_POLICY_LOOKS)
    for number, name in enumerate(names):
        look = next(others) if name in policies else line(number)
        bold = {"linewidth": 2.6, "linestyle": "-"} if name in own else {}
        yield {"linewidth": 1.3, "label": f" {literal(name, 24)}"} | look | bold


def _with_legend(figure: Figure) -> Figure:
    """The labels begin with a space, since one that begins with "_" would be dropped."""
    lines = sum(1 + each.get_label().count("\n") for each in figure.axes[0].lines)  # type: ignore[attr-defined]
    figure.set_figheight(figure.get_figheight() + 0.11 * lines)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, handletextpad=0.3)
    return figure


def plot_curves_over_seeds(
    curves: Mapping[str, Sequence[Curve]],
    own: Collection[str],
    policies: Collection[str],
    title: str = "Cumulative regret",
    unit: str = "profit lost",
    least: float = 0.1,
) -> Figure:
    """Each agent's median cumulative regret, with the range over the seeds for the user's `own`."""
    figure, (ax,) = panels(1, title, size=_SIZE)
    for (name, seeds), look in zip(curves.items(), _looks(curves, own, policies), strict=True):
        steps, regrets = np.transpose(seeds)
        regrets = np.maximum(regrets, least)
        ax.plot(steps[:, 0], np.median(regrets, axis=1), **look)
        if name in own:
            band = regrets.min(axis=1), regrets.max(axis=1)
            ax.fill_between(steps[:, 0], *band, color=look["color"], alpha=0.15, lw=0)
    ax.set(xscale="log", yscale="log", xlabel="steps", ylabel=unit)
    ax.xaxis.set_major_formatter(short := EngFormatter(sep=""))
    ax.yaxis.set_major_formatter(
        lambda y, _: short(y) if y >= 1 else f"{'≤' * int(y <= least)}{y:g}"
    )
    ax.yaxis.set_minor_formatter(NullFormatter())
    return _with_legend(figure)


def plot_profiles(
    scores: Mapping[str, Sequence[float]],
    own: Collection[str],
    policies: Collection[str],
    title: str,
) -> Figure:
    """For each agent, the share of its runs that reach any given score."""
    figure, (ax,) = panels(1, title, size=_SIZE)
    least = 0.8 * min(map(min, scores.values()))
    for values, look in zip(scores.values(), _looks(scores, own, policies), strict=True):
        ax.step([least, *sorted(values)], np.linspace(1, 0, len(values) + 1), where="post", **look)
    ax.set(xscale="log", xlabel="score", ylabel="runs with a higher score", xlim=(least, None))
    ax.xaxis.set_major_formatter(lambda x, _: f"{x:,g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return _with_legend(figure)
