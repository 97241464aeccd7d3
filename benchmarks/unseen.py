"""The default recipe on 20 random instances that had no part in tuning it.

Usage: python benchmarks/unseen.py [ppo|dqn]. It replaces results/unseen-ALGORITHM.csv. The recipe
was tuned on other seeds.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

from cloudroute_baselines import make_policy, optimal_split, upper_bound
from cloudroute_baselines.agent import draw_actions
from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.evaluation.simulation import half_width
from cloudroute_baselines.oracle.bounds import pooled_queue
from cloudroute_env import Instance, Node
from cloudroute_env.dynamics.uniformization import UniformizedBatch
from cloudroute_env.model.instance import throughput
from cloudroute_env.support import csv_text, run_tasks, write_atomically
from cloudroute_training import train
from cloudroute_training.envs.system_statistics import system_statistics

SEEDS, RUNS, JOBS = range(100, 120), 100, 2_000_000


def draw(seed: int) -> Instance:
    """Servers, service rates and λ/θ are uniform in their logarithms."""
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 11)
    nodes = [
        Node(round(200 ** rng.random()), round(10 ** rng.random() / 2, 2)) for _ in range(count)
    ]
    rate = rng.uniform(0.5, 1.5) * throughput(nodes)
    theta, cost = rate / 10 ** rng.uniform(1, 5), round(rng.uniform(0.1, 0.8), 2)
    return Instance(rate, theta, cost, ["dbs", "des"][rng.integers(2)], nodes, f"unseen{seed}")


def gaps(instance: Instance, agent: object, jobs: int = JOBS) -> np.ndarray:
    """The gap to the upper bound in each of `RUNS` runs, with far less noise than `simulate` has.

    For any h, the drift of h(total number of jobs) has the long-run mean 0. With the h of the
    pooled queue, adding that drift to the cost cancels most of the cost's swings.
    """
    statistics, (loss, death, _) = system_statistics(instance), pooled_queue(instance)
    prices = np.pad(statistics.prices, (0, len(loss) - len(statistics.prices)), "edge")
    steps = np.append(np.minimum(prices + loss / death, instance.outsourcing_cost), 0)
    batch = UniformizedBatch(instance, RUNS, "expected", "empty")
    batch.seed(list(range(RUNS)), list(range(RUNS)))
    adapter, rng, never = adapt(instance, agent), np.random.default_rng(0), np.zeros(RUNS, bool)
    levels, first = batch.tables.levels, batch.tables.nodes["first"][0].astype(int)
    warmup, costs = min(2000 + int(6 * statistics.correlation_time), 30_000), np.zeros(RUNS)
    for job in range(-warmup, jobs // RUNS):
        total, rates = batch.jobs.sum(axis=1), levels[first + batch.jobs]
        actions = draw_actions(adapter.probabilities(batch.jobs), rng.random(RUNS))
        outsourced = batch.advance(actions, never)[2]["outsourced"]
        leaving = rates["loss"].sum(axis=1) - rates["death"].sum(axis=1) * steps[total - 1]
        arriving = np.where(outsourced, instance.outsourcing_cost, steps[total])
        costs += (job >= 0) * (arriving + leaving / instance.arrival_rate)
    return 100 * (1 - (1 - costs / (jobs // RUNS)) / upper_bound(instance))


def judge(algorithm: str, seed: int) -> dict[str, object]:
    instance = draw(seed)
    found = {name: gaps(instance, make_policy(name, instance)) for name in ("pi", "rb", "residual")}
    found["agent"] = gaps(instance, train(algorithm, instance))
    behind = found["agent"] - min(found["pi"], found["rb"], key=np.mean)
    figures = {
        "load": instance.arrival_rate / throughput(instance.nodes),
        "lambda_over_theta": instance.arrival_rate / instance.abandonment_rate,
        "bs": 100 * (1 - optimal_split(instance).profit / upper_bound(instance)),
        **{name: runs.mean() for name, runs in found.items()},
        "behind_pi_and_rb": behind.mean(),
        "behind_ci95": half_width(behind),
    }
    sizes = {"nodes": len(instance.nodes), "servers": sum(n.servers for n in instance.nodes)}
    about = {"seed": seed, "deadline": instance.deadline, **sizes}
    return about | {name: round(float(figure), 4) for name, figure in figures.items()}


if __name__ == "__main__":
    algorithm, rows = (sys.argv[1:] or ["ppo"])[0], {}
    for seed, row in run_tasks(partial(judge, algorithm), SEEDS):
        print(row, flush=True)
        assert isinstance(row, dict)
        rows[seed] = row
    table = [list(rows[SEEDS[0]]), *(rows[seed].values() for seed in SEEDS)]
    path = Path(__file__).parent / "results" / f"unseen-{algorithm}.csv"
    write_atomically(path, csv_text(table), overwrite=True)
    print("within 0.01 of BS:", sum(row["agent"] <= row["bs"] + 0.01 for row in rows.values()))
    print("within 0.02 of PI and RB:", sum(r["behind_pi_and_rb"] <= 0.02 for r in rows.values()))
