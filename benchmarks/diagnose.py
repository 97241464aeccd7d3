"""The time of `diagnose` over that of `evaluate`, at 6,561 states and at ten times as many.

Usage: python benchmarks/diagnose.py. It fails if a ratio is over 5. Each call has to find the
optimum, as a first call does. The last column is for a later call, which has it at hand.
"""

import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from stable_baselines3 import DQN, PPO

from cloudroute_baselines import AgentLike, diagnose, evaluate
from cloudroute_baselines.diagnosis.causes import best_policy
from cloudroute_baselines.oracle.solve import optimal_profit
from cloudroute_env import Instance, Node, load_instance
from cloudroute_env.model.states import count_states
from cloudroute_env.support import one_thread, write_table
from cloudroute_training import make_vec_env, train

LIMIT, TURNS = 5, 7


def with_capacity(name: str, capacity: int) -> Instance:
    instance = load_instance(name)
    return replace(instance, nodes=[replace(node, capacity=capacity) for node in instance.nodes])


SYSTEMS = [
    with_capacity("hard-des", 80),
    Instance(21, 0.5, 0.4, "dbs", [Node(k, 6 / k**0.9, 8) for k in (1, 2, 3, 5)]),
    with_capacity("hard-des", 255),
    with_capacity("base1-dbs", 40),
]


def agents(instance: Instance) -> Iterator[tuple[str, AgentLike, dict]]:
    yield "pi", "pi", {}
    yield "pi, with a discount", "pi", {"discount": 0.99}
    for name in ("ppo", "dqn"):
        yield f"our {name}", train(name, instance, steps=100_000), {}
    for kind in (PPO, DQN):
        model = kind("MlpPolicy", make_vec_env(instance, 16, seed=0), seed=0, device="cpu")
        yield f"stock {kind.__name__.lower()}", model.learn(30_000), {}


def seconds(work: Callable[[], object], is_first: bool) -> float:
    times = []
    for _ in range(TURNS):
        for cached in (optimal_profit, best_policy) if is_first else ():
            cached.cache_clear()
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


if __name__ == "__main__":
    rows, worst = [], 0.0
    with one_thread():
        for system in SYSTEMS:
            for name, agent, known in agents(system):
                pair = partial(evaluate, system, agent), partial(diagnose, system, agent, **known)
                first, later = ([seconds(work, mode) for work in pair] for mode in (True, False))
                ratios = [f"{ours / theirs:.1f}" for theirs, ours in (first, later)]
                size = f"{count_states(system):,} states, {len(system.nodes)} nodes"
                rows.append([size, name, *(f"{1000 * each:.0f}" for each in first), *ratios])
                worst = max(worst, first[1] / first[0])
    header = ["system", "agent", "evaluate, ms", "diagnose, ms", "ratio", "later"]
    write_table(sys.stdout, header, rows, 2)
    sys.exit(worst > LIMIT)
