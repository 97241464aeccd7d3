"""A scorecard as one HTML page."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from cloudroute_baselines.agents import ON_ESTIMATE
from cloudroute_baselines.plots import (
    html_figures,
    html_page,
    plot_curves_over_seeds,
    plot_intervals,
    scrolling_table,
)
from cloudroute_baselines.policies import DESCRIPTIONS
from cloudroute_env.support import html_text
from cloudroute_training.benchmark.tracks import TRACKS

from ._reading import entries_of
from ._standings import Standing, best_index, cells, label, limit_note, verdict

_HOW_TO_READ = (
    "The gap is how many percent less an agent's final policy earns than the optimal one. Regret "
    "is the profit that it has lost so far while learning. Less is better in both.",
    "Each figure is the median over the seeds. The interval in brackets holds the true median with "
    "a chance of about 95% if there are five seeds or more, and with fewer it is just their range.",
    "A row that is marked as a policy learns nothing, and is told the true rates. The notes at the "
    "end of each track say what every row is.",
    "PPO is proximal policy optimization, DQN a deep Q-network, and A2C an advantage actor-critic. "
    "In an instance's name, dbs and des put the deadline at the beginning or the end of service.",
)


def _problem(rows: list[Standing]) -> Iterator[str]:
    own, policies = ({label(r) for r in rows if r.kind == kind} for kind in ("yours", "policy"))
    gaps = {label(row): (row.gap_percent, *row.gap_interval) for row in rows}
    figures = [("The final gaps with their intervals", plot_intervals(gaps, own, policies))]
    best = best_index(rows)
    drawn = [row for row in rows if row.runs[0]["regret"] and (row.kind != "policy" or row is best)]
    drawn.sort(key=lambda row: (row.kind, row.agent))  # An entry keeps its colour on each problem.
    if curves := {label(row): [run["regret"] for run in row.runs] for row in drawn}:
        figures.append(("Cumulative regret", plot_curves_over_seeds(curves, own, policies)))
    yield f"<h3>{html_text(rows[0].problem)}</h3>"
    yield f"<p>{html_text(verdict(rows))} {limit_note(rows)}</p>"
    yield scrolling_table(*cells(rows))
    yield html_figures(figures, wide=True)


def _note(agent: str, description: str) -> str:
    return f'<p class="note"><b>{html_text(agent)}</b>: {html_text(description)}</p>'


def _policies(names: Iterable[str]) -> Iterator[str]:
    for name in dict.fromkeys(each.removesuffix(ON_ESTIMATE) for each in names):
        if name in DESCRIPTIONS:
            yield _note(name, ". ".join(DESCRIPTIONS[name]))


def scorecard_page(tables: list[list[Standing]]) -> str:
    parts = ["<h1>Scorecard</h1>", *(f"<p>{html_text(text)}</p>" for text in _HOW_TO_READ)]
    if len(names := dict.fromkeys(rows[0].track for rows in tables)) > 1:
        links = ", ".join(f'<a href="#{name}">{name}</a>' for name in names)
        parts.append(f"<p>This page has these tracks: {links}.</p>")
    for name, group in groupby(tables, lambda rows: rows[0].track):
        track, shown = TRACKS[name], list(group)
        parts.append(f'<h2 id="{name}">The {name} track</h2><section class="side-by-side">')
        parts.append(f"<p>{track.question} This is version {track.version} of its protocol.</p>")
        for rows in shown:
            parts += _problem(rows)
        entered = {row.agent for rows in shown for row in rows if row.kind == "entry"}
        parts += [_note(*entry) for entry in entries_of(track)[1].items() if entry[0] in entered]
        parts += _policies(row.agent for rows in shown for row in rows if row.kind == "policy")
        parts.append("</section>")
    return html_page("scorecard", parts)
