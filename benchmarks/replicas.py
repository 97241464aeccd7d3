"""The figures of docs/replicas.md. Arguments choose among scale, search and named.

`make bench-scale` runs the first, which holds the lumped states against the plain grid.
"""

import itertools
import sys
import timeit
from dataclasses import replace

import numpy as np

from cloudroute_baselines import compare, solve, upper_bound
from cloudroute_baselines.evaluation.exact import exact_profit
from cloudroute_baselines.policies.catalogue import RULES_IN_USE
from cloudroute_env import Instance, Node
from cloudroute_env.model.instance import throughput
from cloudroute_env.model.states import solved_states
from release import ROOT, measure

INDICES = ("io", "pi", "rb", "residual", "lagrangian")
SOLVE = """
import sys, time
from cloudroute_baselines import solve
from cloudroute_env import Instance, Node
from cloudroute_env.model import solved_states

nodes = [Node(1, mu, top, replicas=count) for count, mu, top in eval(sys.argv[1])]
fleet = Instance(sum(node.replicas * node.service_rate for node in nodes), 0.5, 0.4, "dbs", nodes)
start = time.perf_counter()
solve(fleet)
print(solved_states(fleet), time.perf_counter() - start)
"""


def _seconds(instance: Instance) -> float:
    """A tolerance other than the default keeps an earlier solution from being used again."""
    return min(timeit.repeat(lambda: solve(instance, tolerance=0.99e-9), number=1, repeat=4))


def scale() -> None:
    """Memory comes first, as a child process starts with its parent's peak."""
    measure(ROOT, "-c", SOLVE, "[(4, 1, 2), (2, 3, 2)]")
    idle = measure(ROOT, "-c", SOLVE, "[(4, 1, 2), (2, 3, 2)]").peak_bytes
    for kinds in ([(64, 1, 4)], [(16, 4, 3), (48, 1, 2)], [(32, 4, 3), (32, 1, 2)]):
        usage = measure(ROOT, "-c", SOLVE, repr(kinds))
        states, seconds = map(float, usage.output.split())
        print(
            f"64 replicas as {kinds}: {states:,.0f} lumped states in {seconds:.1f} s, "
            f"{(usage.peak_bytes - idle) / states:.0f} bytes each without the libraries",
            flush=True,
        )
    fleet = Instance(20, 0.5, 0.4, "dbs", [Node(1, 3, 4, replicas=4), Node(2, 1, 5, replicas=4)])
    plain = replace(fleet, nodes=[Node(n.servers, n.service_rate, n.capacity) for n in fleet.nodes])
    counts, grid = _seconds(fleet), _seconds(plain)
    print(
        f"8 replicas: {counts:.3f} s on the counts, {grid:.2f} s on the grid, {grid / counts:.0f}×"
    )


def _drawn(seed: int) -> Instance | None:
    """Two kinds of node with 12 to 64 replicas in all, if they have few enough lumped states."""
    rng, nodes = np.random.default_rng(seed), []
    for _ in range(2):
        servers, rate = rng.choice([1, 1, 2, 4]), rng.choice([0.25, 0.5, 1, 2, 4, 8])
        top, count = servers + rng.integers(1, 4), rng.choice([2, 4, 6, 8, 12, 16, 24, 32])
        nodes.append(Node(servers, rate, top, replicas=count))
    rate = round(rng.choice([0.8, 0.9, 1, 1.1, 1.3]) * throughput(nodes), 1)
    theta, cost = rng.choice([0.25, 0.5, 1, 2]), rng.choice([0.2, 0.4, 0.6, 0.8])
    fleet = Instance(rate, theta, cost, str(rng.choice(["dbs", "des"])), nodes)
    is_mixed = nodes[0].service_rate != nodes[1].service_rate
    return fleet if is_mixed and len(fleet.nodes) >= 12 and solved_states(fleet) <= 10**5 else None


def search() -> None:
    """How far the index policies are from the optimum, in percent, on 200 drawn fleets."""
    rows = []
    for fleet in itertools.islice(filter(None, map(_drawn, itertools.count(1))), 200):
        profits = np.array([*(exact_profit(fleet, name) for name in INDICES), upper_bound(fleet)])
        rows.append(100 * abs(1 - profits / solve(fleet).profit))
    *gaps, bound = np.transpose(rows)
    columns = dict(zip(INDICES, gaps, strict=True)) | {"best": np.min(gaps, axis=0), "bound": bound}
    for name, each in columns.items():
        far = np.count_nonzero(each >= 0.1)
        print(f"{name:10} median {np.median(each):.3f}  worst {each.max():.2f}  {far} from 0.1 up")


def named() -> None:
    policies = ["optimal", "bs", *INDICES, "mean-field", *RULES_IN_USE, "jsq"]
    for name in ("replicas14", "replicas36", "replicas64"):
        result = compare(name, policies, agents={"shared": "ppo/fleet"}, train="ppo")
        print(result, f"The bound is {upper_bound(name):.6f}.", sep="\n", flush=True)


if __name__ == "__main__":
    cases = {case.__name__: case for case in (scale, search, named)}
    for case in sys.argv[1:] or cases:
        cases[case]()
