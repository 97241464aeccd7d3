"""Speed on one core, as ratios to peers measured in the same run: `make bench`.

Ours and the peer take turns, after a first call of each that is not timed. The best turn counts.
Arguments choose rows by name.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache, partial

import ciw
import gymnasium as gym
import mdpsolver
import numpy as np
from quantecon.markov import DiscreteDP

from cloudroute_baselines import evaluate, make_policy, optimal_split, simulate, solve, track_regret
from cloudroute_baselines.oracle.solve import optimal_profit
from cloudroute_baselines.study.grid import StudyGrid
from cloudroute_baselines.study.study import PAPER_POLICIES, profits
from cloudroute_env import FiniteMDP, Instance, load_instance
from cloudroute_training import train

Work = Callable[[], float]  # Does something, and returns how many units of it per second.
GRID = StudyGrid()
SAMPLE = [GRID.instance(GRID.points()[k]) for k in np.random.default_rng(0).choice(10_080, 200)]
SOLVED = SAMPLE[:12]


def rate(units: float, function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return units / (time.perf_counter() - start)


def race(ours: Work, peer: Work, turns: int = 5) -> tuple[float, float]:
    results = np.array([(ours(), peer()) for _ in range(turns + 1)])
    return results[1:, 0].max(), results[1:, 1].max()


def one_environment(name: str) -> Work:
    env = gym.make(name)
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(env.action_space.n, size=50_000).tolist()

    def play() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return partial(rate, len(actions), play)


def many_environments(name: str, wrap: Callable = lambda envs: envs, **options: str) -> Work:
    envs = wrap(gym.make_vec(name, 1024, "vector_entry_point", **options))
    envs.reset(seed=0)
    actions = np.random.default_rng(0).integers(envs.single_action_space.n, size=(3000, 1024))

    def play() -> None:
        for row in actions:
            envs.step(row)

    return partial(rate, actions.size, play)


def ciw_jobs() -> float:
    """The nodes of base1-dbs under BS, which spares Ciw any routing decision."""
    instance = load_instance("base1-dbs")
    rates = optimal_split(instance).rates[1:].tolist()
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(each) for each in rates],
        service_distributions=[ciw.dists.Exponential(n.service_rate) for n in instance.nodes],
        reneging_time_distributions=[ciw.dists.Exponential(instance.abandonment_rate)] * 3,
        number_of_servers=[node.servers for node in instance.nodes],
        routing=[[0.0] * 3] * 3,
    )
    return rate(300 * sum(rates), lambda: ciw.Simulation(network).simulate_until_max_time(300))


def our_jobs(workload: dict | None) -> float:
    policy = make_policy("pi", "base1-dbs")
    return rate(5e6, lambda: simulate("base1-dbs", policy, 5_000_000, workload=workload))


def peer_seconds(instance: Instance) -> tuple[float, float]:
    """QuantEcon's and MDPSolver's time to solve, with the matrices already in their hands."""
    mdp = FiniteMDP(instance)
    rewards, transitions, states, actions = mdp.state_action_form()
    problem = DiscreteDP(rewards, transitions, 1 - 1e-7, states, actions)
    start = time.perf_counter()
    found = [problem.solve("policy_iteration").sigma]
    quantecon = time.perf_counter() - start

    def nested(values: np.ndarray) -> list:
        rows = [row.tolist() for row in np.split(values, transitions.indptr[1:-1])]
        return [rows[s : s + mdp.num_actions] for s in range(0, len(rows), mdp.num_actions)]

    model = mdpsolver.model()
    model.mdp(
        rewards=mdp.rewards.tolist(),
        tranMatProbs=nested(transitions.data),
        tranMatColumns=nested(transitions.indices),
    )
    start = time.perf_counter()
    model.solve(criterion="average", tolerance=1e-9, parallel=False)
    seconds = quantecon, time.perf_counter() - start
    for table in [*found, np.array(model.getPolicy())]:
        gap = evaluate(
            instance, lambda seen, table=table: table[mdp.state_number(seen)]
        ).gap_percent
        assert gap < 1e-3, "a peer solved another problem"
    return seconds


@cache
def peer_solves() -> float:
    peer_seconds(load_instance("tiny"))
    seconds = np.array([peer_seconds(instance) for instance in SOLVED])
    print("  (QuantEcon {:.3f} s, MDPSolver {:.3f} s per instance)".format(*seconds.mean(axis=0)))
    return 1 / seconds.min(axis=1).mean()


def our_solves() -> float:
    return rate(len(SOLVED), lambda: [solve(instance) for instance in SOLVED])


def our_study() -> float:
    optimal_profit.cache_clear()
    return rate(len(SAMPLE), lambda: [profits(each, PAPER_POLICIES, "share") for each in SAMPLE])


def regret_tracking() -> tuple[float, float]:
    tracked = many_environments("CloudRoute-v0", track_regret)
    return race(tracked, many_environments("CloudRoute-v0"), 20)


def with_contexts() -> tuple[float, float]:
    """Two classes and three regimes. The peer is our own environment on base1-dbs."""
    return race(
        many_environments("CloudRoute-v0", instance="rush"), many_environments("CloudRoute-v0"), 20
    )


def across_problems() -> tuple[float, float]:
    """The rows draw from 1,000 problems. The peer is our own environment on base1-dbs."""
    return race(many_environments("CloudRouteTasks-v0"), many_environments("CloudRoute-v0"), 8)


def training(recipe: str, steps: int, **settings: int) -> Work:
    run = partial(train, "ppo", "base1-dbs", steps=steps, recipe=recipe, **settings)
    return partial(rate, steps, run)


def ppo_at_equal_batches() -> tuple[float, float]:
    """The library's own network and buffer, with the batch settings of our plain recipe."""
    batches = {"n_envs": 1024, "n_steps": 32, "batch_size": 4096, "n_epochs": 2}
    return race(*(training(recipe, 2**21, **batches) for recipe in ("plain", "stock")), 2)


def ppo() -> tuple[float, float]:
    train("ppo", "base1-dbs", steps=2048)
    return training("tuned", 9_994_240)(), max(training("stock", 16_384)() for _ in range(3))


def process(*words: str) -> Work:
    run = partial(subprocess.run, [sys.executable, *words], check=True, capture_output=True)
    return partial(rate, 1, run)


ROWS: dict[str, tuple[str, Callable[[], tuple[float, float]]]] = {
    "env": ("steps/s", lambda: race(*map(one_environment, ("CloudRoute-v0", "CartPole-v1")))),
    "vector": ("steps/s", lambda: race(*map(many_environments, ("CloudRoute-v0", "CartPole-v1")))),
    "rush": ("steps/s", with_contexts),
    "tasks": ("steps/s", across_problems),
    "regret": ("steps/s", regret_tracking),
    "simulate": ("jobs/s", lambda: race(partial(our_jobs, None), ciw_jobs)),
    "replay": ("jobs/s", lambda: race(partial(our_jobs, {}), ciw_jobs, 3)),
    "solve": ("instances/s", lambda: race(our_solves, peer_solves)),
    "study": ("instances/s", lambda: race(our_study, peer_solves, 3)),
    "ppo": ("steps/s", ppo),
    "ppo-equal": ("steps/s", ppo_at_equal_batches),
    "start-up": (
        "runs/s",
        lambda: race(
            process("-m", "cloudroute_cli", "solve", "base1-dbs"),
            process("-c", "import numba, scipy.optimize, gymnasium"),
        ),
    ),
}

if __name__ == "__main__":
    print(f"{'':10}{'ours':>14}{'peer':>14}{'ratio':>10}")
    for name in sys.argv[1:] or ROWS:
        unit, measure = ROWS[name]
        ours, peer = measure()
        print(f"{name:10}{ours:14,.1f}{peer:14,.1f}{ours / peer:9,.2f}×  {unit}", flush=True)
