"""A comparison as one HTML page that needs nothing else."""

from collections.abc import Iterator

from cloudroute_baselines.agents import examine
from cloudroute_baselines.plots import (
    MapProjection,
    html_figures,
    html_page,
    plot_indices,
    plot_learning_curves,
    scrolling_table,
    tint,
)
from cloudroute_baselines.policies import baselines_for
from cloudroute_baselines.scoring import RegretMap, map_actor, served_shares
from cloudroute_env.model import (
    Instance,
    count_flags,
    count_states,
    headline,
    is_plain,
    node_name,
    title,
)
from cloudroute_env.support import Progress, html_text, palette

from ._lineup import Lineup
from ._report_system import system_tables
from ._scores import Score, Scores, class_cells, table_cells

_MOST_INDEX_PANELS = 8
_MOST_INDEX_COLUMNS = 4
_MOST_MAPPED_STATES = 200_000


def _destinations(
    instance: Instance, scores: list[Score], shares: dict[str, list[float]]
) -> Iterator[str]:
    """A bar per policy: by node where `shares` says so, and otherwise all nodes together."""
    nodes = len(next(iter(shares.values()), []))
    pooled = len(shares) < len(scores)
    labels = [f"served at {html_text(node_name(instance, k, 28))}" for k in range(nodes)]
    labels += ["served at any node" if nodes else "served"] * pooled
    colours = [tint(palette.series(k)) for k in range(len(labels))] + [palette.PALE, palette.INK]
    labels += ["outsourced", "abandoned"]
    yield "<h2>Where the jobs went</h2><p>"
    for label, colour in zip(labels, colours, strict=True):
        yield f'<span class="key"><i style="background:{colour}"></i>{label}</span>'
    yield '</p><div class="bars">'
    for score in scores:
        served = [0.0] * nodes + [1 - score.outsourced - score.abandoned]
        if score.name in shares:
            served = shares[score.name] + [0.0] * pooled
        yield f'<div>{html_text(score.name)}</div><div class="bar">'
        parts = [*served, score.outsourced, score.abandoned]
        for label, colour, share in zip(labels, colours, parts, strict=True):
            ink = "#fff" if colour == palette.INK else palette.INK
            style = f"flex-grow:{1000 * share:.2f};background:{colour};color:{ink}"
            shown = f"{share:.0%}" if share >= 0.1 else ""
            if share:
                yield f'<span style="{style}" title="{label}: {share:.2%}">{shown}</span>'
        yield "</div>"
    yield "</div>"


def _indices(lineup: Lineup) -> Iterator[str]:
    count = len(lineup.instance.nodes)
    plain = is_plain(lineup.instance)
    shown = range(1, min(count, _MOST_INDEX_PANELS if plain else _MOST_INDEX_COLUMNS) + 1)
    yield "<h2>Index curves</h2>"
    yield "<p>A job goes to the node with the lowest index, unless outsourcing costs less.</p>"
    if count > len(shown):
        yield f'<p class="note">These are the first {len(shown)} of {count:,} nodes.</p>'
    if not plain:
        yield html_figures([("Indices", plot_indices(lineup.instance, nodes=shown))], wide=True)
        return
    yield html_figures(
        (
            f"Indices of {node_name(lineup.instance, k - 1)}",
            plot_indices(lineup.instance, nodes=[k]),
        )
        for k in shown
    )


def _maps(lineup: Lineup, name: str, maps: RegretMap) -> str:
    plane = MapProjection(lineup.instance, maps, None)
    wide = count_flags(lineup.instance) > 0
    groups = [plane.panels()] if wide else [[panel] for panel in plane.panels()]
    figures = [(f"Actions of {name}", plane.draw_actions(name, group)) for group in groups]
    figures.append((f"Regret of {name}", plane.draw_regret(name)))
    return f"<h3>{html_text(name)}</h3>" + html_figures(figures, wide)


def _learning(lineup: Lineup, result: Scores) -> Iterator[str]:
    rivals = baselines_for(lineup.instance)
    gaps = {s.name: s.gap_percent or 0.0 for s in result.policies if s.name in rivals}
    yield "<h2>Learning curves</h2>"
    yield html_figures(
        (
            f"Learning curve of {name}",
            plot_learning_curves(
                {title(lineup.instance): {name: [curve]}}, {title(lineup.instance): gaps}
            ),
        )
        for name, curve in lineup.curves.items()
    )


def report(lineup: Lineup, result: Scores, notes: list[str], progress: Progress) -> str:
    instance, shares = lineup.instance, {}
    pictures: list[str] = []
    mappable = result.gap_to == "optimum" and count_states(instance) <= _MOST_MAPPED_STATES
    for name, agent in lineup.agents.items() if mappable else ():
        progress(len(pictures), len(lineup.agents))
        actor = examine(instance, agent)
        if actor.obstacle:
            note = html_text(f"This agent has no maps, because it {actor.obstacle}.")
            pictures.append(f'<h3>{html_text(name)}</h3><p class="note">{note}</p>')
            continue
        maps = map_actor(actor)
        shares[name] = served_shares(instance, maps)
        pictures.append(_maps(lineup, name, maps))
    parts = [
        f"<h1>Policies on {html_text(title(instance))}</h1>",
        f"<p>{html_text(headline(instance))}. Arrival rate {instance.arrival_rate:g},",
        f"abandonment rate {instance.abandonment_rate:g},",
        f"outsourcing cost {instance.outsourcing_cost:g}.</p>",
        scrolling_table(*table_cells(result)),
        *(f'<p class="note">{html_text(note)}</p>' for note in notes),
        *(
            ("<h2>Outcomes by class</h2>", scrolling_table(*class_cells(result)))
            if instance.classes
            else ()
        ),
        *system_tables(instance),
        *_destinations(instance, result.policies, shares),
        *_indices(lineup),
        *(_learning(lineup, result) if lineup.curves and result.gap_to == "optimum" else ()),
    ]
    if pictures:
        parts += [
            "<h2>Policy and regret maps</h2>",
            "<p>Colours show where a job is sent, and dots how often jobs find each state. A",
            "state's regret is the share of jobs that arrive in it, times the profit lost there by",
            "not taking the best action. It adds up to the policy's loss against the optimum.</p>",
            *pictures,
        ]
    return html_page(title(instance), parts)
