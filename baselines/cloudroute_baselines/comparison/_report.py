"""A comparison as one HTML page that needs nothing else."""

from collections.abc import Iterable, Iterator

from cloudroute_baselines.agents import ON_ESTIMATE, examine
from cloudroute_baselines.plots import MapProjection, html_page, scrolling_table
from cloudroute_baselines.policies import DESCRIPTIONS
from cloudroute_env.model import Instance, count_states, is_counted, solved_states, title
from cloudroute_env.support import Progress, html_text

from ._lineup import Lineup
from ._report_pictures import (
    destination_bars,
    hours_section,
    index_curves,
    learning_curves,
    policy_maps,
)
from ._report_system import system_section
from ._scores import Scores, class_cells, table_cells, wait_cells

_MOST_MAPPED_STATES = 200_000
_UNKNOWN = ("Your own agent", "It was given to the comparison as it is.")


def _policies(lineup: Lineup) -> Iterator[str]:
    yield "<h2>The policies</h2><dl>"
    for row in lineup.agents:
        kind = lineup.kinds.get(row, "")
        name, summary = DESCRIPTIONS.get(kind.removesuffix(ON_ESTIMATE), _UNKNOWN)
        more = " It acts on an estimate of the present counts." * kind.endswith(ON_ESTIMATE)
        yield f"<dt>{html_text(row)}</dt><dd><strong>{name}.</strong> {summary}{more}</dd>"
    yield "</dl>"


def _results(instance: Instance, result: Scores, notes: list[str]) -> Iterator[str]:
    yield "<h2>Results</h2>"
    yield from (scrolling_table(*cells) for cells in (table_cells(result), *wait_cells(result)))
    yield from (f'<p class="note">{html_text(note)}</p>' for note in notes)
    yield '<p class="note">A job is abandoned if it misses its deadline at a node.</p>'
    if instance.classes:
        yield from ("<h3>Outcomes by class</h3>", scrolling_table(*class_cells(result)))


def _yardstick(result: Scores) -> Iterator[str]:
    if stick := result.yardstick:
        yield '<p class="note">The plain rules are those that routers ship, each with its best'
        yield f"limit on the queues. Of them, {stick.name} is best here."
        yield f"{DESCRIPTIONS[stick.name].summary}</p>"


def _columns(*parts: Iterable[str], wide: bool = False) -> str:
    """Sections side by side where there is room, unless they are `wide`."""
    opening = f'<section class="{"wide" * wide}">'
    sections = "".join(opening + "\n".join(part) + "</section>" for part in parts)
    return f'<div class="columns">{sections}</div>'


def report(
    lineup: Lineup, result: Scores, notes: list[str], conclusion: list[str], progress: Progress
) -> str:
    instance, shares = lineup.instance, {}
    pictures: list[str] = []
    mappable = result.gap_to == "optimum" and solved_states(instance) <= _MOST_MAPPED_STATES
    for score in result.policies if mappable else ():
        progress(len(pictures), len(lineup.agents))
        actor = examine(instance, lineup.agents[score.name])
        obstacle = actor.obstacle
        if not (actor.is_counted or count_states(instance) <= _MOST_MAPPED_STATES):
            obstacle = obstacle or "may tell replicas apart"
        if obstacle:
            note = html_text(f"This agent has no maps, because it {obstacle}.")
            pictures.append(f"<section><h3>{html_text(score.name)}</h3><p>{note}</p></section>")
            continue
        plane = MapProjection(actor)
        shares[score.name] = plane.served
        pictures.append(policy_maps(score, plane))
    has_intervals = result.gap_to != "optimum" or any(s.method != "exact" for s in result.policies)
    parts = [
        f"<h1>Policies on {html_text(title(instance))}</h1>",
        f'<div class="conclusion"><p>{html_text(" ".join(conclusion))}</p>',
        *_yardstick(result),
        "</div>",
        _columns(_results(instance, result, notes), _policies(lineup), wide=has_intervals),
        _columns(
            system_section(lineup.traffic), destination_bars(instance, result.policies, shares)
        ),
        *hours_section(lineup, result),
        *index_curves(instance),
        *(learning_curves(lineup, result) if lineup.curves and result.gap_to == "optimum" else ()),
    ]
    if pictures:
        parts += [
            "<h2>Policy and regret maps</h2>",
            "<p>A policy map colours each state by where a job is sent. Stripes mean several",
            "actions, and the dots show how often jobs find the state. With more than two nodes,",
            "each map fixes the job counts of the others."
            + " Identical nodes are drawn as one, with their total of jobs." * is_counted(instance)
            + "</p>",
            "<p>A state's regret is the share of jobs that arrive in it, times the profit lost",
            "there by not taking the best action. It adds up to the policy's whole loss.</p>",
            '<div class="columns">',
            *pictures,
            "</div>",
        ]
    return html_page(title(instance), parts)
