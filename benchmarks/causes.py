"""Diagnose our learners and the stock ones, as they end on the unseen track's tuning problems.

Usage: python benchmarks/causes.py. It replaces results/causes.csv, and prints the means that
docs/learners.md has.
"""

import itertools
import sys
import tempfile
from pathlib import Path
from typing import Any

import polars

from cloudroute_baselines.diagnosis.diagnose import diagnose_adapted
from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.evaluation.adapter.wrappers import is_model
from cloudroute_baselines.evaluation.exact import percent_of
from cloudroute_baselines.oracle.solve import optimal_profit
from cloudroute_env import draw_instance, family_names
from cloudroute_env.support import csv_text, one_thread, run_tasks, write_atomically, write_table
from cloudroute_training.benchmark.protocol.track import RunSpec
from tune import FIRST, RESULTS, TRACK

AGENTS = "ppo", "dqn", "sb3-ppo", "sb3-dqn", "stock-a2c", "stock-ppo", "stock-dqn", "q-learning"
NUMBERS = FIRST, FIRST + 1


def diagnosed(task: tuple[str, str, int]) -> dict[str, Any]:
    """`while_learning` is the mean gap of all its steps, which is what the track scores."""
    agent, family, number = task
    (problem,) = TRACK.problems(instance := draw_instance(family, number), {})
    with tempfile.TemporaryDirectory() as scratch, one_thread():
        spec = RunSpec(agent, problem, 0, TRACK.steps)
        run = TRACK.protocol(TRACK.learners[agent], spec, Path(scratch))
        known = {} if is_model(run.policy) else {"steps": TRACK.steps}
        found = diagnose_adapted(adapt(instance, run.policy, encoding=run.encoding), **known)
    assert run.budget is not None
    regret = run.budget.curve(0.0)[-1][1] / TRACK.steps
    figures = found.to_dict()
    return {
        "agent": agent,
        "problem": instance.name,
        "finding": next(iter(found.findings)),
        "while_learning": regret * percent_of(instance, optimal_profit(instance)),
        **{name: figures[name] for name in ("gap_percent", "sampling_gap_percent", "coverage")},
        **found.causes,
        **{
            name: (figures["critic"] or {}).get(name)
            for name in ("action_gap", "gap_error", "overestimation", "horizon")
        },
    }


if __name__ == "__main__":
    tasks = list(itertools.product(AGENTS, family_names(), NUMBERS))
    done = dict(run_tasks(diagnosed, tasks))
    table = polars.DataFrame([done[task] for task in tasks], infer_schema_length=None)
    table = table.with_columns(polars.selectors.float().round_sig_figs(4))
    write_atomically(
        RESULTS / "causes.csv", csv_text([table.columns, *table.rows()]), overwrite=True
    )
    means = table.group_by("agent", maintain_order=True).agg(polars.selectors.float().mean())
    rows = [[name, *("" if x is None else f"{x:.3g}" for x in row)] for name, *row in means.rows()]
    write_table(sys.stdout, means.columns, rows)
