"""Figures of agents over their seeds or problems, as a scorecard shows them."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullFormatter, PercentFormatter

from cloudroute_env.support import palette

from ._canvas import line, literal, panels
from ._results import LEAST_GAP, Curve, gap_labels

_SIZE = 5.2, 3.2
_POLICY_LOOKS = [
    {"color": palette.INK, "linestyle": (0, (8, 2, 1, 2)), "linewidth": 1},
    {"color": palette.GREY, "linestyle": (0, (1, 2)), "linewidth": 1},
    {"color": palette.INK, "linestyle": (0, (6, 3)), "linewidth": 1},
    {"color": palette.GREY, "linestyle": "-", "linewidth": 0.7},
]


def plot_intervals(
    gaps: Mapping[str, Sequence[float]], own: Collection[str], policies: Collection[str]
) -> Figure:
    """A row for each agent, from the median of its gaps and the two ends of their interval."""
    figure, (ax,) = panels(1, "Final gap", size=(5.2, max(0.9 + 0.25 * len(gaps), 2)))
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
