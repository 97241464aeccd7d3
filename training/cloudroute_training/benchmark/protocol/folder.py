"""What a benchmark's folder holds of its runs: the journal and results.csv."""

import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar

from cloudroute_baselines.evaluation.method import METHODS, UPPER_BOUND
from cloudroute_env.support import Journal, check_output, checks, stored_settings, write_results

RESULTS_FILE, SCORECARD_PAGE = "results.csv", "scorecard.html"
REGRET_STEPS = (10_000, 100_000, 1_000_000)
ORIGIN = ("command", "versions", "source")  # The keys that say what made a run, where it is known.
# The number of runs that its agent was then to have, and the digests of its user's modules.
BOOKKEEPING = ("asked", "modules")

# The figures of one run. Its `budget` is the number of steps that it was allowed, and `is_policy`
# marks a policy that learns nothing and is told the true rates. A run that failed has an `error`,
# and the figures of the random policy, unless its track has a lowest score.
RunResult = dict[str, Any]
RunKey = tuple[str, str, int]


def run_key(run: RunResult) -> RunKey:
    return run["agent"], run["problem"], run["seed"]


def problem_key(run: RunResult) -> tuple[str, str]:
    """Another instance of the same name is another problem."""
    return run["problem"], run["fingerprint"]


def identity(run: RunResult) -> dict[str, str]:
    """What all runs of one agent must share, by the words in which a refusal names it."""
    keys = {"code": "source", "settings": "settings", "division": "division"}
    keys["mark as pretrained"] = "pretrained"
    return {words: json.dumps(run.get(key) or None, sort_keys=True) for words, key in keys.items()}


def grouped(
    runs: Iterable[RunResult], key: str | Callable[[RunResult], Any]
) -> dict[Any, list[RunResult]]:
    """By one of their fields, or by a function of each."""
    groups: dict[Any, list[RunResult]] = {}
    for run in runs:
        groups.setdefault(key(run) if callable(key) else run[key], []).append(run)
    return groups


def failures_among(runs: Iterable[RunResult]) -> list[RunResult]:
    return [
        {"agent": r["agent"], "instance": r["problem"], "seed": r["seed"], "error": str(r["error"])}
        for r in runs
        if "error" in r
    ]


def regret_at(run: RunResult) -> dict[int, float]:
    return {steps: regret for steps, regret in run["regret"] if steps in REGRET_STEPS}


def checked_run(run: Any) -> RunResult:
    if not all(isinstance(run[key], str) for key in ("agent", "problem", "fingerprint")):
        raise ValueError("the agent and the problem must have names")
    for key in ("profit", "gap_percent", "gap_ci95", "seconds"):
        checks.number(key, run[key])
    checks.choice("method", run["method"], METHODS)
    curve = [[checks.whole("steps", n, 1), checks.number("regret", x)] for n, x in run["regret"]]
    wholes = {key: checks.whole(key, run[key]) for key in ("seed", "steps", "budget")}
    checks.whole("asked", run.get("asked", 0))
    return run | wholes | {"regret": curve, "is_policy": bool(run["is_policy"])}


class TrackFolder:
    """Opens a folder, unless it holds runs under other `settings`.

    `done` has its finished runs, and `failed` those that have only failed so far. Each run gets
    the folder's `protocol`, and its `first` number if it has one.
    """

    kind: ClassVar[str] = "track"  # The first part of the names of its record and its journal.
    outputs: ClassVar[tuple[str, ...]] = RESULTS_FILE, SCORECARD_PAGE
    implied: ClassVar[Mapping[str, Any]] = {}  # Settings that go without saying.
    keeps_policies: ClassVar[bool] = True

    def __init__(self, path: Path, settings: dict[str, Any]) -> None:
        own = {key: value for key, value in settings.items() if key not in self.implied}
        self.path, self._journal = path, Journal(path, self.kind, own, list(self.outputs))
        stored = {**stored_settings(path, self.kind), **self.implied}
        self.about: RunResult = {key: stored[key] for key in ("protocol", "first") if key in stored}
        self.done: dict[RunKey, RunResult] = {}
        self._failures: list[RunResult] = []
        self._latest: dict[str, RunResult] = {}
        for run in self._journal.entries(self._from_line):
            self._keep(run)

    @property
    def failed(self) -> dict[RunKey, RunResult]:
        """An agent that has only failed may be mended, and its earlier failures then lapse."""
        return {
            key: run
            for run in self._failures
            if (key := run_key(run)) not in self.done
            and identity(run) == identity(self._latest[run["agent"]])
        }

    def _from_line(self, line: Any) -> RunResult:
        """A failure is set apart, so that an earlier release does not take it for a result."""
        if "failed" not in line:
            return self._checked(line)
        return self._checked_figures(line["failed"]) | {"error": str(line["failed"]["error"])}

    def _keep(self, run: RunResult) -> None:
        self._latest[run["agent"]] = run = run | self.about
        if "error" in run:
            self._failures.append(run)
        else:
            self.done[run_key(run)] = run

    @classmethod
    def check_outputs(cls, path: Path) -> None:
        for name in cls.outputs:
            check_output(path / name, overwrite=True)

    @staticmethod
    def recorded(options: Mapping[str, Any]) -> dict[str, Any]:
        """Those of a track's options that all runs in a folder must share."""
        return {}

    def _checked_figures(self, run: Any) -> RunResult:
        """Those that a failed run has too."""
        return checked_run(run)

    def _checked(self, run: Any) -> RunResult:
        return self._checked_figures(run)

    def recover(self) -> None:
        """Take in the runs that the journal lacks, if the folder holds them in another form."""

    def before_running(self, agents: set[str], options: Mapping[str, Any]) -> None:
        """These agents are about to get more runs."""

    def add(self, run: RunResult) -> None:
        self._journal.add([{"failed": run} if "error" in run else run])
        self._keep(run)

    def for_scorecard(self) -> list[RunResult]:
        """An agent that lacks runs which were asked for is marked, as it has met only some."""
        runs, marks = [*self.done.values(), *self.failed.values()], {}
        for agent, own in grouped(runs, "agent").items():
            if len(own) < (asked := max(run.get("asked", 0) for run in own)):
                marks[agent] = {"unfinished": f"unfinished, {len(own):,} of {asked:,} runs"}
        return [run if run["is_policy"] else run | marks.get(run["agent"], {}) for run in runs]

    def _table(self) -> tuple[list[str], list[RunResult]]:
        """The columns and the rows of results.csv."""
        columns = ["agent", "problem", "seed", "profit", "gap_percent", "method", "gap_ci95"]
        return [*columns, "steps", "seconds"], [r for r in self.done.values() if not r["is_policy"]]

    def write_results(self, with_regret: bool, gap_to: str) -> None:
        """`gap_to` is for the runs that do not say. It gets a column if any is to a bound."""
        columns, runs = self._table()
        columns += ["gap_to"] * any(run.get("gap_to") == UPPER_BOUND for run in runs)
        marks = REGRET_STEPS if with_regret else ()

        def row(run: RunResult) -> list[Any]:
            return [*map(({"gap_to": gap_to} | run).get, columns), *map(regret_at(run).get, marks)]

        header = [*columns, *(f"regret_{n}" for n in marks)]
        rows = list(map(row, sorted(runs, key=run_key)))
        write_results(self.path / RESULTS_FILE, header, rows, list(map(row, self._failures)))
