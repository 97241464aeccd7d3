"""The figures of docs/fleets.md. Arguments choose among bounds, off-grid, shared and own."""

import sys

import numpy as np

from cloudroute_baselines import evaluate, solve, upper_bound
from cloudroute_baselines.evaluation.simulation import half_width
from cloudroute_baselines.oracle.bounds import lagrangian_bound, pooled_bound
from cloudroute_baselines.study.grid import StudyGrid
from cloudroute_env import Instance, Node, load_instance
from cloudroute_env.model.states import count_states
from cloudroute_training import load_agent, train
from cloudroute_training.benchmark.tracks.standard import SUITE
from unseen import gaps

DEADLINES = ("dbs", "des")


def bounds() -> None:
    """Each bound's mean excess over the optimum, in percent, on 300 test-bed instances."""
    grid, rng = StudyGrid(), np.random.default_rng(0)
    for deadline in DEADLINES:
        points = [point for point in grid.points() if point.deadline == deadline]
        sample = [grid.instance(points[k]) for k in rng.choice(len(points), 300, replace=False)]
        best = np.array([solve(instance).profit for instance in sample])
        for bound in (lagrangian_bound, pooled_bound, upper_bound):
            excess = 100 * (np.array([bound(instance) for instance in sample]) / best - 1)
            print(deadline, f"{bound.__name__:17} mean {excess.mean():.3f}  max {excess.max():.3f}")


def random_instance(rng: np.random.Generator, nodes: int, deadline: str) -> Instance:
    while True:
        drawn = [Node(rng.integers(1, 13), 0.5 * 16 ** rng.random()) for _ in range(nodes)]
        rate = rng.uniform(0.7, 1.5) * sum(node.servers * node.service_rate for node in drawn)
        instance = Instance(rate, rng.uniform(0.2, 1.2), rng.uniform(0.1, 0.8), deadline, drawn)
        if count_states(instance) <= 100_000:
            return instance


def off_grid() -> None:
    """Mean and greatest exact gaps on 50 random instances of each size."""
    rng, names = np.random.default_rng(0), ("pi", "rb", "residual")
    for deadline in DEADLINES:
        for nodes in (2, 3, 4):
            sample = [random_instance(rng, nodes, deadline) for _ in range(50)]
            gaps = np.array([[evaluate(i, name).gap_percent for i in sample] for name in names])
            cells = (
                f"{n} {g.mean():.3f} ({g.max():.2f})" for n, g in zip(names, gaps, strict=True)
            )
            print(deadline, nodes, *cells, sep="  ", flush=True)


def _fleet_gaps(name: str, agents: dict[str, object]) -> None:
    fleet = load_instance(name)
    runs = {row: gaps(fleet, agent) for row, agent in agents.items()}
    print(
        name,
        *(f"{n} {g.mean():.3f} ± {half_width(g):.3f}" for n, g in runs.items()),
        sep="  ",
        flush=True,
    )


def shared() -> None:
    """The shared agent: exact gaps on the suite, and gaps to the bound on the named fleets."""
    agents = {name: name for name in ("pi", "rb", "residual")} | {"shared": load_agent("ppo/fleet")}
    for name in SUITE:
        print(name, f"{evaluate(name, agents['shared']).gap_percent:.3f}")
    for name in (f"fleet{nodes}-{deadline}" for nodes in (10, 100) for deadline in DEADLINES):
        _fleet_gaps(name, agents)


def own() -> None:
    """PPO with the default recipe, trained on the fleet itself."""
    for name in ("fleet10-dbs", "fleet10-des"):
        _fleet_gaps(name, {"ppo": train("ppo", name)})


if __name__ == "__main__":
    parts = {"bounds": bounds, "off-grid": off_grid, "shared": shared, "own": own}
    for part in sys.argv[1:] or parts:
        parts[part]()
