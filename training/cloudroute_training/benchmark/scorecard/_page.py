"""A scorecard as one HTML page."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby

from cloudroute_baselines.agents import ON_ESTIMATE
from cloudroute_baselines.plots import html_figures, html_page, scrolling_table
from cloudroute_baselines.policies import DESCRIPTIONS
from cloudroute_env.support import html_text
from cloudroute_training.benchmark.protocol import BEST_INDEX
from cloudroute_training.benchmark.tracks import TRACKS

from ._figures import problem_figures, score_figures
from ._reading import entries_of
from ._scores import OverallScore
from ._sections import Section, problem_section, score_sections
from ._standings import Standing

_POLICIES = {name: ". ".join(parts) for name, parts in DESCRIPTIONS.items()} | {
    BEST_INDEX: "On each problem, the index policy that earns the most there."
}
_HOW_TO_READ = (
    "The gap is how many percent less an agent's final policy earns than the optimal one. Regret "
    "is the profit that it has lost so far while learning. Less is better in both.",
    "Each figure is the median over the seeds. The interval in brackets holds the true median with "
    "a chance of about 95% if there are five seeds or more, and with fewer it is just their range.",
    "A row that is marked as a policy learns nothing, and is told the true rates. In an instance's "
    "name, dbs and des put the deadline at the beginning or the end of service.",
)
_ABBREVIATIONS = (
    "PPO is proximal policy optimization, DQN a deep Q-network, and A2C an advantage actor-critic."
)


def _paragraphs(texts: Iterable[str]) -> Iterator[str]:
    return (f"<p>{html_text(text)}</p>" for text in texts if text)


def _table(section: Section) -> list[str]:
    opening = f"<h3>{html_text(section.title)}</h3>", *_paragraphs([section.caption])
    return [*opening, scrolling_table(section.header, section.rows)]


def _track(name: str, body: list[str], rows: Sequence[OverallScore | Standing]) -> Iterator[str]:
    """The `body` between the track's heading and a note on each of its entries and policies."""
    yield f'<h2 id="{name}">The {name} track</h2><section class="side-by-side">'
    yield from (*_paragraphs([TRACKS[name].question]), *body)
    for kind, known in (("entry", entries_of(TRACKS[name])[1]), ("policy", _POLICIES)):
        shown = {row.runs[0]["agent"].removesuffix(ON_ESTIMATE) for row in rows if row.kind == kind}
        for agent in (each for each in known if each in shown):
            yield f'<p class="note"><b>{html_text(agent)}</b>: {html_text(known[agent])}</p>'
    yield "</section>"


def scorecard_page(
    scores: list[OverallScore],
    tables: list[list[Standing]],
    failures: list[str],
    origins: list[str],
) -> str:
    parts = ["<h1>Scorecard</h1>"]
    names = dict.fromkeys([row.track for row in scores] + [rows[0].track for rows in tables])
    if len(names) > 1:
        links = ", ".join(f'<a href="#{name}">{name}</a>' for name in names)
        parts.append(f"<p>This page has these tracks: {links}.</p>")
    if failures:
        parts += ['<div class="conclusion">', *_paragraphs(failures), "</div>"]
    if scores:
        first, *others = map(_table, score_sections(scores, all_pairs=True))
        figures = html_figures(score_figures(scores), wide=True)
        parts += _track(scores[0].track, [*first, figures, *chain(*others)], scores)
    if tables:
        parts += ["<h2>How to read a problem's table</h2>", *_paragraphs(_HOW_TO_READ)]
    for name, group in groupby(tables, lambda rows: rows[0].track):
        shown, body = list(group), []
        for rows in shown:
            body += _table(problem_section(rows)._replace(title=rows[0].problem))
            body.append(html_figures(problem_figures(rows), wide=True))
        parts += _track(name, body, list(chain(*shown)))
    parts += ["<h2>How these figures were made</h2>", *_paragraphs([*origins, _ABBREVIATIONS])]
    return html_page("scorecard", parts)
