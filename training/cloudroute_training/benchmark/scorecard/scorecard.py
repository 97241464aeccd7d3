"""`load_scorecard`, which the command `cloudroute scorecard` also runs."""

import io
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cloudroute_baselines.pages import render
from cloudroute_env.support import (
    PathLike,
    check_output,
    check_page,
    checks,
    printable,
    write_atomically,
    write_table,
)
from cloudroute_training.benchmark.protocol.folder import (
    RunResult,
    failures_among,
    grouped,
    problem_key,
    run_key,
)
from cloudroute_training.benchmark.protocol.track import Track
from cloudroute_training.benchmark.tracks import TRACKS

from .mean_gaps import MeanGap, gap_sections, gap_sentences, mean_gaps
from .reading import entries_of, folder_runs
from .scores import (
    OverallScore,
    Ratio,
    paired_ratio,
    protocol_of,
    rankings,
    scores_of,
)
from .sections import (
    Section,
    failure_notes,
    fields_of,
    flat_table,
    origin_notes,
    problem_section,
    score_sections,
    standing_sentences,
    written_by,
)
from .standings import Standing, standings

_FORMATS = ("html", "htm", "pdf", "tex", "csv")


@dataclass(frozen=True, repr=False)
class Scorecard:
    """Your agents beside the entries and the index policies. It prints as tables.

    Attributes:
        tables: For each problem, its rows from the best gap down. A row has the `track`, `problem`
            and `agent`, its `kind` ("yours", "entry" or "policy"), its `seeds`, those that
            `failed`, its `steps`, `gap_percent` and `gap_interval`, and its numbers of `wins` and
            `ties`. Its `regret` has the median and the interval at three numbers of steps. The
            unseen track has `scores` in their place.
        runs: A dict for each of your runs, with the columns of results.csv and its `regret` curve.
            Only on the unseen track does it include those that failed.
        failures: The runs that failed, each with its error.
        scores: For each agent on the unseen track, its `score`, the 95% `interval`, its score in
            each of the `families`, the number of its `failures` and its `division`. It also has
            its `kind`, `problems` and `steps`, a `note` if those differ from the others', the
            median `gap_percent` of its final policies, the mean `seconds` of a run, and the
            `harness_share` of that time. Its `regret_share` is the mean of its regret over the
            random policy's, and `capped` counts its runs at the highest score. If you ran one of
            our entries, the stored one is called "NAME (entry)". Runs with another protocol,
            another budget or other numbers have another `ranking`, in which a name that is taken
            becomes "NAME (table 2)".
        origins: Sentences with the protocols, the commands and the versions behind the figures.
        mean_gaps: On the transfer track, the rows of each `problem_set`, which is "families",
            "outside" or "other". A row has the `agent`, its `kind`, whether it used `labels`, its
            mean `gap_percent` with the 95% `interval`, and the mean in each of the `families`. It
            counts its `problems`, its `failures`, and those on which it is `behind` the best index.

    Examples:
        >>> from cloudroute_training import load_scorecard
        >>> card = load_scorecard()
        >>> card.scores["random"].score, card.scores["ppo"].division
        (1.0, 'informed')
        >>> sorted({table[0].track for table in card.tables})
        ['offline', 'online', 'stale', 'standard']
    """

    tables: list[list[Standing]]
    runs: list[RunResult] = field(default_factory=list)
    failures: list[RunResult] = field(default_factory=list)
    scores: dict[str, OverallScore] = field(default_factory=dict)
    origins: list[str] = field(default_factory=list)
    mean_gaps: list[list[MeanGap]] = field(default_factory=list)

    def __setstate__(self, state: dict[str, Any]) -> None:
        newer: dict[str, Any] = {"scores": {}, "origins": [], "mean_gaps": []}
        vars(self).update(newer | state)

    def _sections(self) -> list[Section]:
        scored = map(score_sections, rankings(self.scores.values()))
        means = map(gap_sections, self.mean_gaps)
        return [*itertools.chain(*scored, *means), *map(problem_section, self.tables)]

    def _opening(self) -> list[str]:
        means = itertools.chain(*map(gap_sentences, self.mean_gaps))
        return [*standing_sentences(list(self.scores.values())), *means]

    def _failure_notes(self) -> list[str]:
        return list(failure_notes(self.failures))

    def __repr__(self) -> str:
        text = io.StringIO()
        text.writelines(f"{printable(sentence)}\n\n" for sentence in self._opening())
        for title, header, rows, caption in self._sections():
            text.write(f"{printable(title)}\n")
            write_table(text, header, rows)
            text.write((f"{printable(caption)}\n" if caption else "") + "\n")
        text.write("\n".join(map(printable, self._failure_notes())))
        return text.getvalue().rstrip()

    def ratio(self, agent: str, other: str) -> Ratio:
        """Return how many times less regret `agent` has than `other`, on the unseen track.

        The problems are paired, so the `ratio` has a narrower 95% `interval` than the two scores
        suggest. The result also has the number of `problems` that both agents have run.

        Args:
            agent: A key of `scores`, like `other`.
        """
        for name in (name for name in (agent, other) if name not in self.scores):
            advice = checks.hint(name, self.scores) if self.scores else "run the unseen track"
            raise ValueError(f"there is no score for {name!r}; {advice}")
        if (found := paired_ratio(self.scores[agent], self.scores[other])) is None:
            raise ValueError(f"{agent} and {other} have no problem in common under equal terms")
        return found

    def to_dict(self) -> dict[str, Any]:
        """Return what the commands print with `--json`."""
        return {
            "scores": {agent: fields_of(row) for agent, row in self.scores.items()},
            "ratios": [
                {"agent": one.agent, "over": other.agent, **found._asdict()}
                for one, other in itertools.combinations(self.scores.values(), 2)
                if (found := paired_ratio(one, other))
            ],
            "rows": [fields_of(row) for table in self.tables for row in table],
            "mean_gaps": [fields_of(row) for table in self.mean_gaps for row in table],
            "failures": self.failures,
            "origins": self.origins,
        }

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the scorecard in the format that the file's ending names.

        Args:
            path: It ends in .html for a page, .pdf for tables and figures that are one column of a
                paper wide, .tex for those tables in LaTeX, or .csv for the figures in full.
            overwrite: Whether an existing file may be replaced.
        """
        kind = checks.choice(
            "the file's ending", (path := Path(path)).suffix[1:] or "html", _FORMATS
        )
        if kind.startswith("htm"):
            return self.save_html(path, overwrite=overwrite)
        check_output(path, overwrite)
        write_atomically(path, self._as(kind), overwrite=overwrite)

    def _as(self, kind: str) -> str | bytes:
        if kind == "csv":
            return flat_table(itertools.chain(self.scores.values(), *self.mean_gaps, *self.tables))
        from .paper import latex_tables, pdf_pages  # Only here, as matplotlib is slow to load.

        notes = [*self._opening(), *self._failure_notes(), *self.origins]
        if kind == "tex":
            return latex_tables(self._sections(), notes)
        return pdf_pages(self._tables_and_figures(), notes)

    def _tables_and_figures(self) -> Iterator[Any]:
        from .figures import gap_figures, problem_figures, score_figures

        for scores in rankings(self.scores.values()):
            first, *others = score_sections(scores)
            yield from (first, *dict(score_figures(scores)).values(), *others)
        for means in self.mean_gaps:
            first, *others = gap_sections(means)
            yield from (first, *dict(gap_figures(means)).values(), *others)
        for rows in self.tables:
            yield from (problem_section(rows), *dict(problem_figures(rows)).values())

    def save_html(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one HTML file with the tables, the intervals and the regret curves.

        Args:
            path: The file to write.
            overwrite: Whether an existing file may be replaced.
        """
        from .figures import page_tracks

        check_page(Path(path), overwrite)
        parts = {"failures": self._failure_notes(), "origins": self.origins, "title": "scorecard"}
        tracks = list(page_tracks(list(self.scores.values()), self.mean_gaps, self.tables))
        page = render(
            __package__, "scorecard.html", tracks=tracks, opening=self._opening(), **parts
        )
        write_atomically(Path(path), page, overwrite=overwrite)


def _tables(track: Track, own: list[RunResult], entries: list[RunResult]) -> list[list[Standing]]:
    """One for each problem under each protocol."""
    yours, theirs = (
        grouped(x, lambda r: (protocol_of(r), *problem_key(r))) for x in (own, entries)
    )
    found = (standings(track.name, yours.get(k, []), theirs.get(k, [])) for k in yours or theirs)
    return [rows for rows in found if rows]


def make_scorecard(own: Mapping[str, list[RunResult]]) -> Scorecard:
    """From the user's runs by track, the failed ones too. Without any, it has all the entries."""
    card = Scorecard([], failures=failures_among(itertools.chain(*own.values())))
    for track in (track for name, track in TRACKS.items() if name in own or not own):
        mine, entries = own.get(track.name, []), entries_of(track)[0]
        if track.is_scored:
            card.scores.update(scores := scores_of(track, mine, entries))
            rows: list[Any] = list(scores.values())
        elif track.shows_mean_gaps:
            card.mean_gaps.extend(means := mean_gaps(track.name, mine, entries))
            rows = list(itertools.chain(*means))
        else:
            card.tables.extend(tables := _tables(track, mine, entries))
            rows = list(itertools.chain(*tables))
        entries = [run for row in rows if row.kind == "entry" for run in row.runs]
        learned = [run for run in mine if not run["is_policy"]]
        card.runs.extend(run for run in learned if track.is_scored or "error" not in run)
        card.origins.extend(origin_notes(track.name, learned, entries))
    card.origins.append(written_by())
    return card


def load_scorecard(*folders: PathLike) -> Scorecard:
    """Put the runs of some folders beside the entries that come with the package.

    Args:
        *folders: Those that `run_track` or `run_benchmark` wrote. Without any, the scorecard has
            the entries alone, on all tracks.

    Returns:
        A `Scorecard`.

    Examples:
        >>> from cloudroute_training import load_scorecard, run_track
        >>> _ = run_track("online", "online", ["q-learning"], ["tiny"], 1, steps=1000, workers=1)
        >>> load_scorecard("online").save("scorecard.csv")
    """
    own: dict[str, list[RunResult]] = {}
    paths = [Path(each).expanduser() for each in folders]
    for folder in {path.resolve(): path for path in paths}.values():
        track, runs = folder_runs(folder)
        if not runs:
            raise ValueError(f"{folder} holds no finished run")
        earlier = own.setdefault(track.name, [])
        taken = {run["agent"] for run in earlier if not run["is_policy"]}
        for run in {run_key(run): run for run in runs}.values():
            clashes = run["agent"] in taken and not run["is_policy"]
            earlier.append(run | {"agent": f"{run['agent']} in {folder}"} if clashes else run)
    return make_scorecard(own)
