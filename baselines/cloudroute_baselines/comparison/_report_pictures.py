"""The pictures of the report: where the jobs went, the curves, and the maps."""

from collections.abc import Iterator

from cloudroute_baselines.plots import (
    MapProjection,
    html_figures,
    plot_indices,
    plot_learning_curves,
)
from cloudroute_baselines.policies import DESCRIPTIONS, baselines_for, index_policies
from cloudroute_baselines.scoring import RegretMap
from cloudroute_env.model import Instance, count_flags, is_plain, node_name, title
from cloudroute_env.support import html_text, palette

from ._lineup import Lineup
from ._scores import Score, Scores

_MOST_INDEX_PANELS = 8
_MOST_INDEX_COLUMNS = 4


def destination_bars(
    instance: Instance, scores: list[Score], shares: dict[str, list[float]]
) -> Iterator[str]:
    """A bar per policy: by node where `shares` says so, and otherwise all nodes together."""
    nodes = len(next(iter(shares.values()), []))
    pooled = len(shares) < len(scores)
    labels = [f"served at {html_text(node_name(instance, k, 28))}" for k in range(nodes)]
    labels += ["served at any node" if nodes else "served"] * pooled
    outside, *inside = palette.action_fills(len(labels))
    colours = [*inside, outside, palette.INK]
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


def index_curves(instance: Instance) -> Iterator[str]:
    count, plain = len(instance.nodes), is_plain(instance)
    shown = range(1, min(count, _MOST_INDEX_PANELS if plain else _MOST_INDEX_COLUMNS) + 1)
    yield "<h2>Index curves</h2>"
    yield "<p>An index policy gives each node a price, which depends on how many jobs it holds."
    yield "A job goes to the node with the lowest price, unless outsourcing costs less.</p>"
    names = ", ".join(DESCRIPTIONS[name].name for name in index_policies(instance))
    part = f" These are the first {len(shown)} of {count:,} nodes." if count > len(shown) else ""
    yield f'<p class="note">The curves are: {names}.{part}</p>'
    if not plain:
        yield html_figures([("Indices", plot_indices(instance, nodes=shown))], wide=True)
        return
    yield html_figures(
        (f"Indices of {node_name(instance, k - 1)}", plot_indices(instance, nodes=[k]))
        for k in shown
    )


def policy_maps(lineup: Lineup, score: Score, maps: RegretMap) -> str:
    name, wide = score.name, count_flags(lineup.instance) > 0
    plane = MapProjection(lineup.instance, lineup.agents[name], maps, None)
    groups = [plane.panels()] if wide else [[panel] for panel in plane.panels()]
    figures = [(f"Actions of {name}", plane.draw_actions(name, group)) for group in groups]
    verdict = "loses nothing"
    if score.gap_percent:
        figures.append((f"Regret of {name}", plane.draw_regret(name)))
        verdict = f"has a gap of {score.gap_percent:.3g}%"
    width = "wide" if wide or len(groups) > 1 else ""
    heading = f"<h3>{html_text(name)} <small>{verdict}</small></h3>"
    return f'<section class="{width}">{heading}{html_figures(figures, wide)}</section>'


def learning_curves(lineup: Lineup, result: Scores) -> Iterator[str]:
    rivals = (*baselines_for(lineup.instance), "residual")
    gaps = {s.name: s.gap_percent or 0.0 for s in result.policies if s.name in rivals}
    yield "<h2>Learning curves</h2><p>Each curve is an agent's exact gap as its training went on."
    yield "The level lines are the gaps of index policies.</p>" if gaps else "</p>"
    yield html_figures(
        (
            f"Learning curve of {name}",
            plot_learning_curves(
                {title(lineup.instance): {name: [curve]}}, {title(lineup.instance): gaps}
            ),
        )
        for name, curve in lineup.curves.items()
    )
