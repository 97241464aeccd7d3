"""The pictures of the report: where the jobs went and when, the curves, and the maps."""

from collections.abc import Iterator

from cloudroute_baselines.operations import Hours, by_the_hour
from cloudroute_baselines.plots import (
    MapProjection,
    html_figures,
    plot_indices,
    plot_learning_curves,
    scrolling_table,
)
from cloudroute_baselines.policies import DESCRIPTIONS, baselines_for, index_policies
from cloudroute_env.model import (
    Instance,
    count_flags,
    group_name,
    identical_nodes,
    is_counted,
    is_plain,
    listed_nodes,
    title,
)
from cloudroute_env.support import html_text, palette

from ._lineup import Lineup
from ._scores import Score, Scores

_MOST_INDEX_PANELS = 8
_MOST_INDEX_COLUMNS = 4
_OUTSIDE, _INSIDE = palette.action_fills(1)


def _key(label: str, colour: str) -> str:
    return f'<span class="key"><i style="background:{colour}"></i>{label}</span>'


def destination_bars(
    instance: Instance, scores: list[Score], shares: dict[str, dict[int, float]]
) -> Iterator[str]:
    """A bar per policy: by node where `shares` says so, and otherwise all nodes together."""
    groups = identical_nodes(instance) if is_counted(instance) else listed_nodes(instance)
    nodes, pooled = len(groups) * bool(shares), len(shares) < len(scores)
    labels = [f"served at {html_text(group_name(instance, g, 28))}" for g in groups[:nodes]]
    labels += ["served at any node" if nodes else "served"] * pooled
    outside, *inside = palette.action_fills(len(labels))
    colours = [*inside, outside, palette.INK]
    labels += ["outsourced", "abandoned"]
    yield "<h2>Where the jobs went</h2><p>"
    yield from map(_key, labels, colours)
    yield '</p><div class="bars">'
    for score in scores:
        served = [0.0] * nodes + [1 - score.outsourced - score.abandoned]
        if score.name in shares:
            served = [sum(shares[score.name].get(k, 0) for k in group) for group in groups]
            served += [0.0] * pooled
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
    entries, plain = listed_nodes(instance), is_plain(instance)
    shown, count = entries[: _MOST_INDEX_PANELS if plain else _MOST_INDEX_COLUMNS], len(entries)
    yield "<h2>Index curves</h2>"
    yield "<p>An index policy gives each node a price, which depends on how many jobs it holds."
    yield "A job goes to the node with the lowest price, unless outsourcing costs less.</p>"
    names = ", ".join(DESCRIPTIONS[name].name for name in index_policies(instance))
    part = f" These are the first {len(shown)} of {count:,} nodes." if count > len(shown) else ""
    yield f'<p class="note">The curves are: {names}.{part}</p>'
    if not plain:
        figure = plot_indices(instance, nodes=[entry[0] + 1 for entry in shown])
        yield html_figures([("Indices", figure)], wide=True)
        return
    yield html_figures(
        (f"Indices of {group_name(instance, entry)}", plot_indices(instance, nodes=[entry[0] + 1]))
        for entry in shown
    )


def policy_maps(score: Score, plane: MapProjection) -> str:
    name, wide = score.name, count_flags(plane.instance) > 0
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


def _label(start: float) -> str:
    return f"{start // 3600:02.0f}:{start % 3600 // 60:02.0f}"


def _bars(hours: Hours, name: str) -> Iterator[str]:
    """A column for each period, as high as its requests, with the losses at the top."""
    yield '<div class="hours">'
    for row, (start, count) in enumerate(zip(hours.starts, hours.requests, strict=True)):
        shares = hours.abandoned[name][row], hours.outsourced[name][row]
        parts = zip((*shares, 1 - sum(shares)), (palette.INK, _OUTSIDE, _INSIDE), strict=True)
        height = 9 * count / hours.requests.max()
        yield f'<div title="{_label(start)}: {count:,} requests">'
        for share, colour in parts:
            yield f'<i style="height:{share * height:.3f}rem;background:{colour}"></i>'
        is_labelled = row % -(-len(hours.starts) // 8) == 0
        yield f"<span>{_label(start) if is_labelled else ''}</span></div>"
    yield "</div>"


def hours_section(lineup: Lineup, result: Scores) -> Iterator[str]:
    setting, lead, stick = lineup.traffic.scoring, result._lead, result.yardstick
    log = setting.workload and setting.workload.arrivals.log
    if not (log and lead and stick):
        return
    rule = stick.rule
    policies = {lead.name: (setting, lineup.agents[lead.name])}
    hours = by_the_hour({**policies, str(rule): (rule.within(setting), rule.name)})
    clock = "the time since its first request" if log.clock is None else "its time of day"
    period = "one hour" if hours.length == 3600 else "five minutes"
    yield "<h2>Arrivals and losses by the hour</h2>"
    yield f"<p>Each column has the requests of {period}"
    yield f"of the log, by {clock}. Days are added up, and the losses are simulated.</p><p>"
    yield from map(_key, ("served", "outsourced", "abandoned"), (_INSIDE, _OUTSIDE, palette.INK))
    yield '</p><div class="columns">'
    for name in hours.outsourced:
        rows = (
            [_label(start), f"{count:,}", f"{outsourced:.1%}", f"{abandoned:.1%}"]
            for start, count, outsourced, abandoned in zip(
                hours.starts,
                hours.requests,
                hours.outsourced[name],
                hours.abandoned[name],
                strict=True,
            )
            if count
        )
        yield from (f"<section><h3>{html_text(name)}</h3>", *_bars(hours, name))
        yield scrolling_table(["from", "requests", "outsourced", "abandoned"], rows) + "</section>"
    yield "</div>"
