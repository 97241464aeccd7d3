"""Put the median seeds of a finished `cloudroute benchmark --out DIR` into the package.

Usage: python benchmarks/ship_agents.py DIR. It also replaces those agents' rows in the table of all
seeds, and draws the shipped agents' learning curves. DIR must hold one suite, the paper's or the
scenarios, and may have only one of the two algorithms.

After a change to a recipe of PPO or DQN, or to the random streams, raise `RECIPE_VERSION` and run:

    cloudroute benchmark --out runs/suite
    python benchmarks/ship_agents.py runs/suite
    cloudroute benchmark --suite scenarios --out runs/scenarios
    python benchmarks/ship_agents.py runs/scenarios
    cloudroute train ppo fleet10-dbs --recipe shared --overwrite \\
        --out training/cloudroute_training/pretrained/ppo/fleet
    python benchmarks/unseen.py ppo
    python benchmarks/unseen.py dqn
    python benchmarks/ablation.py
    python benchmarks/scenarios.py

Then enter the two folders on the standard track, as docs/tracks.md describes, and run `ppo` and
`dqn` again on the unseen, the online and the stale track. A change to the random streams also
raises the version of every track, and all entries must then be run again.

After a change to the generalist's features, network or training, run `cloudroute pretrain`, put the
file in place of policies/generalist/weights.npz, and run the transfer track and
benchmarks/generalist.py. New features or shapes also raise that file's format version.
"""

import csv
import shutil
import sys
from itertools import groupby
from pathlib import Path

from cloudroute_baselines import evaluate, plots
from cloudroute_baselines.policies.catalogue import baselines_for
from cloudroute_env import load_instance
from cloudroute_env.model.named import NAMED_SCENARIOS
from cloudroute_env.support import csv_text, write_atomically
from cloudroute_training.benchmark.protocol.folder import RESULTS_FILE
from cloudroute_training.benchmark.tracks.standard import SUITE, learning_curve, run_folder
from cloudroute_training.runs.recipes import ALGORITHMS
from cloudroute_training.runs.saving import SHIPPED

ROOT = Path(__file__).parents[1]


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open() as file:
        return list(csv.DictReader(file))


def _draw(instances: list[str], path: Path) -> None:
    curves = {x: {a: [learning_curve(SHIPPED / a / x)] for a in ALGORITHMS} for x in instances}
    baselines = {
        x: {name: evaluate(x, name).gap_percent for name in baselines_for(load_instance(x))}
        for x in instances
    }
    plots.save_figure(plots.plot_learning_curves(curves, baselines), path, overwrite=True)


if __name__ == "__main__":
    rows = _rows((out := Path(sys.argv[1])) / RESULTS_FILE)
    for (agent, instance), runs in groupby(rows, lambda row: (row["agent"], row["instance"])):
        ranked = sorted(runs, key=lambda row: float(row["gap_percent"]))
        median, target = ranked[len(ranked) // 2], SHIPPED / agent / instance
        shutil.rmtree(target, ignore_errors=True)
        shutil.copytree(
            run_folder(out, agent, instance, int(median["seed"])),
            target,
            ignore=shutil.ignore_patterns(".*"),
        )
    is_suite, agents = rows[0]["instance"] in SUITE, {row["agent"] for row in rows}
    table = ROOT / "benchmarks" / "results" / ("learning.csv" if is_suite else "scenarios.csv")
    rows += [row for row in _rows(table) if row["agent"] not in agents]
    cells = [list(row.values()) for row in sorted(rows, key=lambda row: row["agent"])]
    write_atomically(table, csv_text([list(rows[0]), *cells]), overwrite=True)
    picture = ROOT / "docs" / "images" / f"{'learning' if is_suite else 'scenario'}-curves.png"
    _draw([*(SUITE if is_suite else NAMED_SCENARIOS)], picture)
