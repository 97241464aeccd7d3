"""What a benchmark's folder holds of its runs: the journal, results.csv and the agents."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from cloudroute_baselines.experiments import Journal, stored_rows, write_results
from cloudroute_env.model import as_dict, load_instance
from cloudroute_env.support import check_folder, check_output, checks, file_name
from cloudroute_training.runs import ALGORITHMS, CURVE_FILE, RECIPE_VERSION, read_curve, read_record

from ._results import Entry

BENCHMARK_RESULTS, CURVES_PICTURE = "results.csv", "learning-curves.png"
COLUMNS = ("agent", "instance", "seed", "profit", "gap_percent", "steps", "seconds")
EXACT = {"method": "exact", "gap_ci95": 0.0}  # These columns are written if any run is estimated.

RunKey = tuple[str, str, int]


def run_folder(out: Path, agent: str, instance: str, seed: int) -> Path:
    return out / "agents" / agent / file_name(instance) / f"seed{seed}"


def learning_curve(folder: Path) -> list[list[float]]:
    return [[point.steps, point.gap_percent] for point in read_curve(folder / CURVE_FILE)]


def _key(entry: Entry) -> RunKey:
    return entry["agent"], entry["instance"], entry["seed"]


def _checked_row(entry: Any) -> Entry:
    entry = EXACT | entry
    if not all(isinstance(entry[name], str) for name in ("agent", "instance")):
        raise ValueError("the agent and the instance must have names")
    for name in ("profit", "gap_percent", "seconds", "gap_ci95"):
        checks.number(name, entry[name])
    checks.choice("method", entry["method"], ("exact", "estimated"))
    return entry | {"seed": checks.whole("seed", entry["seed"]), "steps": entry["steps"]}


def checked_entry(entry: Any) -> Entry:
    entry = _checked_row(entry)
    load_instance(dict(entry["parameters"]))
    for steps, gap in list(entry["curve"]):
        checks.number("a step of the curve", steps)
        checks.number("a gap of the curve", gap)
    return entry


def _from_cells(cells: dict[str, str]) -> Entry:
    entry: Entry = {name: cells[name] for name in (*COLUMNS, *EXACT) if name in cells}
    for name in entry.keys() - {"agent", "instance", "method"}:
        entry[name] = float(entry[name].replace(",", ".")) if entry[name] else None
    if entry["steps"] is not None:
        entry["steps"] = checks.whole("steps", entry["steps"])
    if entry["instance"][:2] in ("'=", "'+", "'-", "'@"):
        entry["instance"] = entry["instance"][1:]
    return _checked_row(entry)


def check_outputs(folder: Path) -> None:
    for name in (BENCHMARK_RESULTS, CURVES_PICTURE):
        check_output(folder / name, overwrite=True)
    check_folder(folder / "agents")


class BenchmarkRecord:
    """`done` has the runs that need not be repeated.

    A row of results.csv that the journal lacks is never dropped. If its agent is still in the
    folder it goes back into the journal, and otherwise it stays until that run is asked for again.
    """

    def __init__(self, folder: Path, settings: Entry) -> None:
        outputs = [BENCHMARK_RESULTS, CURVES_PICTURE, "agents"]
        self._folder, self._journal = folder, Journal(folder, "benchmark", settings, outputs)
        self.done = {_key(entry): entry for entry in self._journal.entries(checked_entry)}
        self._bare_rows: dict[RunKey, Entry] = {}
        for cells in stored_rows(folder / BENCHMARK_RESULTS, COLUMNS):
            with suppress(ValueError, KeyError, OSError):
                if _key(row := _from_cells(cells)) not in self.done:
                    self._bare_rows[_key(row)] = row
                    self._recover(row)

    def _recover(self, row: Entry) -> None:
        if row["agent"] in ALGORITHMS:
            folder = run_folder(self._folder, *_key(row))
            if (saved := read_record(folder)).finished:
                details = {
                    "curve": learning_curve(folder),
                    "parameters": as_dict(saved.run.instance),
                }
                self.add(row | details | {"recipe_version": saved.run.recipe_version})

    def add(self, entry: Entry) -> None:
        self._journal.add([entry])
        self.done[_key(entry)] = entry

    def warn_of_an_earlier_recipe(self) -> None:
        ours = (entry for entry in self.done.values() if entry["agent"] in ALGORITHMS)
        if any(entry.get("recipe_version", 1) != RECIPE_VERSION for entry in ours):
            warnings.warn(
                f"{self._folder} holds runs of an earlier release's recipe, and the new runs will "
                "have today's; name a new folder to keep them apart",
                stacklevel=4,
            )

    def write_results(self) -> None:
        entries = self._bare_rows | self.done
        estimated = any(entry["method"] != "exact" for entry in entries.values())
        columns = [*COLUMNS, *(EXACT if estimated else ())]
        rows = [[entries[key][column] for column in columns] for key in sorted(entries)]
        write_results(self._folder / BENCHMARK_RESULTS, columns, rows)
