"""`load_scorecard`, which the command `cloudroute scorecard` also runs."""

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cloudroute_env.support import PathLike, check_output, printable, write_atomically, write_table
from cloudroute_training.benchmark.protocol import RunResult, run_key
from cloudroute_training.benchmark.tracks import TRACKS

from ._reading import entries_of, folder_runs
from ._standings import Standing, cells, limit_note, standings, verdict


@dataclass(frozen=True, repr=False)
class Scorecard:
    """Your agents beside the entries and the index policies. It prints as a table per problem.

    Attributes:
        tables: For each problem, its rows from the best gap down. docs/tracks.md has their fields.
        runs: A dict for each of your runs, with the columns of results.csv and its `regret` curve.
        failures: The runs that raised an exception, each with its error.

    Examples:
        >>> from cloudroute_training import load_scorecard
        >>> sorted({table[0].track for table in load_scorecard().tables})
        ['offline', 'online', 'stale', 'standard']
    """

    tables: list[list[Standing]]
    runs: list[RunResult] = field(default_factory=list)
    failures: list[RunResult] = field(default_factory=list)

    def _sections(self) -> Iterator[tuple[str, tuple[list[str], list[list[str]]], str]]:
        """The heading, the cells and the conclusion of each problem."""
        for rows in self.tables:
            yield (
                f"{rows[0].track}: {rows[0].problem}",
                cells(rows),
                f"{verdict(rows)} {limit_note(rows)}".strip(),
            )

    def __repr__(self) -> str:
        text = io.StringIO()
        for heading, table, conclusion in self._sections():
            text.write(f"{printable(heading)}\n")
            write_table(text, *table)
            text.write(f"{printable(conclusion)}\n\n")
        return text.getvalue().rstrip()

    def to_dict(self) -> dict[str, Any]:
        """Return what the commands print with `--json`."""
        rows = [row for table in self.tables for row in table]
        return {
            "rows": [{key: v for key, v in vars(row).items() if key != "runs"} for row in rows],
            "failures": self.failures,
        }

    def save_html(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one HTML file with the tables, the intervals and the regret curves.

        Args:
            path: The file to write.
            overwrite: Whether an existing file may be replaced.
        """
        from ._page import scorecard_page  # Only here, as matplotlib is slow to load.

        check_output(Path(path), overwrite)
        write_atomically(Path(path), scorecard_page(self.tables), overwrite=overwrite)


def _by_problem(runs: list[RunResult]) -> dict[tuple[str, str], list[RunResult]]:
    """An entry for another instance of the same name belongs to another problem."""
    groups: dict[tuple[str, str], list[RunResult]] = {}
    for run in runs:
        groups.setdefault((run["problem"], run["fingerprint"]), []).append(run)
    return groups


def make_scorecard(
    own: Mapping[str, list[RunResult]], failures: Sequence[RunResult] = ()
) -> Scorecard:
    """From the user's runs by track. Without any track, it has all the entries."""
    tables = []
    for track in (name for name in TRACKS if name in own or not own):
        entries, mine = _by_problem(entries_of(TRACKS[track])[0]), _by_problem(own.get(track, []))
        for key in mine if own else entries:
            tables.append(standings(track, mine.get(key, []), entries.get(key, [])))
    runs = [run for group in own.values() for run in group if not run["is_policy"]]
    return Scorecard(tables, runs, list(failures))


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
        >>> load_scorecard("online").save_html("scorecard.html")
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
