"""The figures of docs/generalist.md. Arguments choose among grid, named, fleets and speed."""

import sys
import time
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np

from cloudroute_baselines import compare, evaluate, make_policy, run_study, simulate, upper_bound
from cloudroute_baselines.evaluation.simulation import half_width
from cloudroute_baselines.oracle.solve import optimal_profit
from cloudroute_baselines.policies.catalogue import index_policies
from cloudroute_baselines.selection import policy_set
from cloudroute_env import Instance, Node, load_instance
from cloudroute_env.model.named import NAMED_SCENARIOS


def _gaps(instance: Instance) -> list[float]:
    """Those of PI, of the best index and of the generalist."""
    gaps = {name: evaluate(instance, name).gap_percent for name in index_policies(instance)}
    return [gaps["pi"], min(gaps.values()), evaluate(instance, "generalist").gap_percent]


def grid() -> None:
    names = (*index_policies(load_instance("base1-dbs")), "generalist")
    with TemporaryDirectory() as folder:
        *indices, own = map(run_study(folder, policies=names).gap_percent, names)
    best = np.min(indices, axis=0)
    print("grid", *(f"{gaps.mean():.4f}" for gaps in (indices[names.index("pi")], best, own)))
    print(f"behind the best index on {np.mean(own > best + 1e-6):.0%}; worst {own.max():.3f}")


def named() -> None:
    for name in (*NAMED_SCENARIOS, "replicas14", "replicas36", "replicas64"):
        print(name, *(f"{gap:.4f}" for gap in _gaps(load_instance(name))), flush=True)


def fleets() -> None:
    """Gaps to the bound on the same jobs, and the generalist's lead over each index."""
    for name in (f"fleet{nodes}-{deadline}" for nodes in (10, 100) for deadline in ("dbs", "des")):
        bound, rows = upper_bound(name), ("pi", "residual", "generalist")
        *others, own = (100 * (1 - simulate(name, row, 10**7).runs / bound) for row in rows)
        leads = (f"{(other - own).mean():+.3f} ± {half_width(other - own):.3f}" for other in others)
        print(name, *(f"{runs.mean():.3f}" for runs in (*others, own)), *leads, flush=True)


def _seconds(work: partial) -> float:
    """Of this thread, which other work on the machine disturbs least."""
    optimal_profit.cache_clear()
    start = time.thread_time()
    work()
    return time.thread_time() - start


def _compare_without(name: str, **options: int) -> None:
    usual, policy_set.without_generalist = policy_set.without_generalist, lambda _: "left out"
    compare(name, **options)
    policy_set.without_generalist = usual


def speed() -> None:
    """The three nodes have too many states for a table of actions, so the network itself runs."""
    three = Instance(130, 0.3, 0.4, "dbs", [Node(10, 4), Node(20, 2), Node(50, 1)], "three nodes")
    for instance in (three, load_instance("fleet100-dbs")):
        for name in ("pi", "generalist"):
            run = partial(simulate, instance, make_policy(name, instance), 2 * 10**6, warmup=0)
            print(instance.name, name, f"{2 / min(_seconds(run) for _ in range(3)):.1f} million/s")
    for name in ("base1-des", "rush", "replicas14", "fleet10-dbs", "fleet100-dbs"):
        works = partial(compare, name), partial(_compare_without, name)
        turns = np.array([list(map(_seconds, works)) for _ in range(2 if "fleet" in name else 25)])
        with_it, without = turns.min(axis=0)
        print(f"compare {name}: {without:.2f} s, and {with_it / without - 1:.0%} more", flush=True)


if __name__ == "__main__":
    parts = {"grid": grid, "named": named, "fleets": fleets, "speed": speed}
    for part in sys.argv[1:] or parts:
        parts[part]()
