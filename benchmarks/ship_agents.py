"""Put the median seeds of a finished `cloudroute benchmark --out DIR` into the package.

Usage: python benchmarks/ship_agents.py DIR. It also replaces the table of all seeds and the
picture of the learning curves. DIR must hold one suite, the paper's or the scenarios.
"""

import csv
import shutil
import sys
from itertools import groupby
from pathlib import Path

from cloudroute_env.model import NAMED_SCENARIOS
from cloudroute_training.benchmark.protocol import RESULTS_FILE
from cloudroute_training.benchmark.tracks import CURVES_PICTURE, run_folder
from cloudroute_training.runs import SHIPPED

ROOT = Path(__file__).parents[1]

if __name__ == "__main__":
    out = Path(sys.argv[1])
    with (out / RESULTS_FILE).open() as file:
        rows = list(csv.DictReader(file))
    for (agent, instance), runs in groupby(rows, lambda row: (row["agent"], row["instance"])):
        ranked = sorted(runs, key=lambda row: float(row["gap_percent"]))
        median, target = ranked[len(ranked) // 2], SHIPPED / agent / instance
        shutil.rmtree(target, ignore_errors=True)
        shutil.copytree(
            run_folder(out, agent, instance, int(median["seed"])),
            target,
            ignore=shutil.ignore_patterns(".*"),
        )
    name = "scenario" if rows[0]["instance"] in NAMED_SCENARIOS else "learning"
    table = "scenarios.csv" if name == "scenario" else "learning.csv"
    shutil.copy(out / RESULTS_FILE, ROOT / "benchmarks" / "results" / table)
    shutil.copy(out / CURVES_PICTURE, ROOT / "docs" / "images" / f"{name}-curves.png")
