"""What a scorecard says, as tables, sentences and flat rows that every format can show."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib.metadata import version
from typing import Any, NamedTuple

from cloudroute_env.support import csv_text, plural
from cloudroute_training.benchmark.protocol.folder import RunResult, grouped, problem_key
from cloudroute_training.benchmark.tracks import TRACKS
from cloudroute_training.benchmark.tracks.unseen import (
    HIGHEST_SCORE,
    LANDMARK,
    LOWEST_SCORE,
    QUICK_NUMBERS,
)

from .scores import OverallScore, Ratio, numbers_of, paired_ratio, protocol_of
from .standings import Standing, cells, limit_note, verdict

_HEADINGS = {
    "model-free": "Model-free division",
    "default": "Default division",
    "informed": "Informed division",
    LANDMARK: "Landmarks",
}


class Section(NamedTuple):
    """A table. A row of one cell is a heading for the rows below it."""

    title: str
    header: list[str]
    rows: list[list[str]]
    caption: str


def _figure(value: float) -> str:
    """Three digits."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 100 <= rounded < 1e6 else f"{rounded:#.3g}"


def _range(low: float, high: float) -> str:
    return f"{_figure(low)} to {_figure(high)}" if low < high else ""


def score_label(row: OverallScore) -> str:
    marks = ", ".join(filter(None, ["yours" if row.kind == "yours" else "", row.note]))
    return f"{row.agent} ({marks})" if marks else row.agent


def _by_division(
    scores: Iterable[OverallScore], figures: Callable[[OverallScore], list[str]]
) -> list[list[str]]:
    rows: list[list[str]] = []
    for row in scores:
        rows += [[_HEADINGS[row.division]]] * ([_HEADINGS[row.division]] not in rows)
        rows.append([score_label(row), *figures(row)])
    return rows


def _protocol_note(row: OverallScore | Standing) -> str:
    found = protocol_of(row.runs[0])
    return "" if found == TRACKS[row.track].version else f", under version {found} of the protocol"


def _against(other: OverallScore, found: Ratio) -> str:
    ratio, ends = found.ratio, sorted(x if found.ratio >= 1 else 1 / x for x in found.interval)
    if found.interval[0] <= 1 <= found.interval[1]:
        return f"is level with the best one, {other.agent}"
    times = f"{_figure(max(ratio, 1 / ratio))} times {'less' if ratio > 1 else 'more'} regret"
    interval = f" (95% interval {_range(*ends)})" if ends[0] < ends[1] else ""
    return f"has {times} than the best one, {other.agent}{interval}"


def standing_sentences(scores: Sequence[OverallScore]) -> Iterator[str]:
    """How each of the user's agents stands in its division."""
    for row in (row for row in scores if row.kind == "yours"):
        failed = f"{plural(row.failures, 'run')} failed" if row.failures else ""
        marks = ", ".join(filter(None, [row.note, failed]))
        opening = f"{row.agent}{f' ({marks})' if marks else ''} scores {_figure(row.score)} in the "
        opening += f"{row.division} division{_protocol_note(row)}"
        others = (x for x in scores if x.kind == "entry" and x.division == row.division)
        if not (ratios := [(x, found) for x in others if (found := paired_ratio(row, x))]):
            yield f"{opening}, where no entry has run under the same conditions."
            continue
        best, ahead = min(ratios, key=lambda x: x[1].ratio), sum(x.ratio > 1 for _, x in ratios)
        entries = plural(len(ratios), "entry", "entries")
        count = ahead or "none"
        yield f"{opening}, is ahead of {count} of its {entries}, and {_against(*best)}."


def _overall(scores: Sequence[OverallScore]) -> Section:
    runs, failed = [run for row in scores for run in row.runs], any(r.failures for r in scores)
    title = f"Scores on {plural(len(set(map(problem_key, runs))), 'unseen problem')}"
    if numbers := numbers_of(runs):
        quick = ", which is a quick set" if len(numbers) == QUICK_NUMBERS else ""
        title += f": the numbers {numbers[0]:,} to {numbers[-1]:,} of each family{quick}"
    caption = (
        "A score says how many times less regret an agent has than the random policy, over "
        f"{scores[0].steps:,} steps. It is a geometric mean over the runs, each of which is capped "
        f"at {HIGHEST_SCORE:,}. The regret is the plain mean, in percent of the random policy's, "
        "and has no cap. The gap is the median of how many percent the final policies earn less "
        "than the optimum. Landmarks learn nothing, and the index policies among them are told the "
        "true rates."
    )
    if failed:
        lowest = LOWEST_SCORE if not _protocol_note(scores[0]) else 1
        caption += f" A run that failed scores {lowest}."

    def figures(row: OverallScore) -> list[str]:
        found = [_figure(row.score), _range(*row.interval)]
        found += (
            ["", ""]
            if row.regret_share is None
            else [f"{row.capped:,}", _figure(100 * row.regret_share)]
        )
        return [*found, f"{row.gap_percent:z.3f}", *([f"{row.failures:,}"] if failed else [])]

    header = ["agent", "score", "95% interval", "runs at the cap", "regret %", "gap %"]
    header += ["failed"] if failed else []
    return Section(
        title + _protocol_note(scores[0]), header, _by_division(scores, figures), caption
    )


def _families(scores: Sequence[OverallScore]) -> Section:
    names = list(dict.fromkeys(name for row in scores for name in row.families))
    rows = _by_division(
        scores, lambda row: [_figure(row.families[n]) if n in row.families else "" for n in names]
    )
    return Section("Scores in each family", ["agent", *names], rows, "")


def _ratios(scores: Sequence[OverallScore], all_pairs: bool) -> Section:
    """Unless `all_pairs`, the columns are the user's agents, or else the best of each division."""
    best = {row.division: row for row in reversed(scores) if row.division != LANDMARK}
    columns = [row for row in scores if row.kind == "yours"] or list(best.values())[::-1]
    columns += [row for row in scores if all_pairs and not any(row is c for c in columns)]

    def cell(column: OverallScore, row: OverallScore) -> str:
        if column is row or (found := paired_ratio(column, row)) is None:
            return ""
        return f"{_figure(found.ratio)} ({_range(*found.interval)})".removesuffix(" ()")

    return Section(
        "Paired ratios",
        ["against", *(column.agent for column in columns)],
        _by_division(scores, lambda row: [cell(column, row) for column in columns]),
        "Each is the score of the column's agent over that of the row's, on the problems that both "
        "have run, with its 95% interval. Above 1, the column's agent has less regret.",
    )


def _times(scores: Sequence[OverallScore]) -> Section:
    return Section(
        "Time",
        ["agent", "seconds a run", "harness's share"],
        _by_division(scores, lambda row: [f"{row.seconds:.2f}", f"{row.harness_share:.0%}"]),
        "The harness solves the problem, steps the environments and scores the final policy. The "
        "rest of the time is the agent's. Each row was timed on the machine that ran it.",
    )


def score_sections(scores: Sequence[OverallScore], all_pairs: bool = False) -> list[Section]:
    """For one ranking."""
    timed = [row for row in scores if row.harness_share is not None]
    sections = [_overall(scores), _families(scores), _ratios(scores, all_pairs), _times(timed)]
    return [section for section in sections if section.rows and len(section.header) > 1]


def problem_section(rows: list[Standing]) -> Section:
    caption = f"{verdict(rows)} {limit_note(rows)}".strip()
    title = f"{rows[0].track}: {rows[0].problem}{_protocol_note(rows[0])}"
    return Section(title, *cells(rows), caption)


def failure_notes(failures: list[RunResult]) -> Iterator[str]:
    for agent, failed in grouped(failures, "agent").items():
        first = failed[0]
        yield (
            f"{agent} failed in {plural(len(failed), 'run')}. On {first['instance']} with the "
            f"seed {first['seed']}, this went wrong: {first['error'][:1500]}"
        )


def origin(runs: list[RunResult]) -> tuple[list[str], list[str]]:
    """The commands and the versions that made the runs, as far as they were recorded."""
    commands = dict.fromkeys(str(run["command"]) for run in runs if "command" in run)
    recorded = (run["versions"] for run in runs if isinstance(run.get("versions"), dict))
    versions = (", ".join(f"{name} {n}" for name, n in each.items()) for each in recorded)
    return list(commands), list(dict.fromkeys(versions))


def origin_notes(track: str, own: list[RunResult], entries: list[RunResult]) -> Iterator[str]:
    yield f"The {track} track has version {TRACKS[track].version} of its protocol."
    for earlier in sorted(set(map(protocol_of, own)) - {TRACKS[track].version}):
        yield f"Your runs of version {earlier} are put beside no others."
    for agent, (run, *_) in grouped(own, "agent").items():
        if settings := run.get("settings"):
            yield f"{agent} ran with the settings {json.dumps(settings)}."
    for whose, runs in (("Your runs", own), ("Its entries", entries)):
        commands, versions = origin(runs)
        if runs and not versions:
            yield f"{whose} have no record of their command and versions."
        yield from (f"{whose} were made by: {command}" for command in commands)
        yield from (f"{whose} ran with {each}." for each in versions)


def written_by() -> str:
    return f"This scorecard was written by cloudroute-env {version('cloudroute-env')}."


def fields_of(row: Any) -> dict[str, Any]:
    return {key: value for key, value in vars(row).items() if key != "runs"}


def _cells(row: Any) -> dict[str, Any]:
    cells = {}
    for key, value in fields_of(row).items():
        if key.endswith("interval"):
            cells[key.replace("interval", "low")], cells[key.replace("interval", "high")] = value
        elif key == "families":
            cells |= value
        elif key == "regret":
            cells |= {f"regret_{steps}": figures[0] for steps, figures in value.items()}
        else:
            cells[key] = " ".join(map(str, value)) if isinstance(value, list) else value
    command, versions = map("; ".join, origin(row.runs))
    about = {"protocol": protocol_of(row.runs[0]), "command": command, "versions": versions}
    return cells | about


def flat_table(rows: Iterable[Any]) -> str:
    records = list(map(_cells, rows))
    header = list(dict.fromkeys(key for record in records for key in record))
    return csv_text([header, *(map(record.get, header) for record in records)])
