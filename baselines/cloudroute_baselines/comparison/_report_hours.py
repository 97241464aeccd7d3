"""The part of the report that shows a log's arrivals and losses by the time of day."""

from collections.abc import Iterator

from cloudroute_baselines.operations import Hours, PlainRule, by_the_hour
from cloudroute_baselines.plots import scrolling_table
from cloudroute_env.support import html_text, palette

from ._lineup import Lineup
from ._scores import Scores

_OUTSOURCED = palette.action_fills(1)[0]
_SERVED = palette.action_fills(1)[1]


def _label(start: float) -> str:
    return f"{start // 3600:02.0f}:{start % 3600 // 60:02.0f}"


def _bars(hours: Hours, name: str) -> Iterator[str]:
    """A column for each period, as high as its requests, with the losses at the top."""
    yield '<div class="hours">'
    for row, (start, count) in enumerate(zip(hours.starts, hours.requests, strict=True)):
        shares = hours.abandoned[name][row], hours.outsourced[name][row]
        parts = zip((*shares, 1 - sum(shares)), (palette.INK, _OUTSOURCED, _SERVED), strict=True)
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
    rule = PlainRule(stick.name, stick.limit)
    policies = {lead.name: (setting, lineup.agents[lead.name])}
    hours = by_the_hour({**policies, str(rule): (rule.within(setting), rule.name)})
    clock = "the time since its first request" if log.clock is None else "its time of day"
    period = "one hour" if hours.length == 3600 else "five minutes"
    yield "<h2>Arrivals and losses by the hour</h2>"
    yield f"<p>Each column has the requests of {period}"
    yield f"of the log, by {clock}. Days are added up, and the losses are simulated.</p><p>"
    for label, colour in {
        "served": _SERVED,
        "outsourced": _OUTSOURCED,
        "abandoned": palette.INK,
    }.items():
        yield f'<span class="key"><i style="background:{colour}"></i>{label}</span>'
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
