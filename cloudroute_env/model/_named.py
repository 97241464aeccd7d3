"""The instances that have names, and the generator of fleets."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cloudroute_env.support import checks

from ._instance import DEADLINES, Instance, throughput
from ._named_scenarios import NAMED_SCENARIOS
from ._nodes import MAX_NODES, Node

TEST_BED_CAPACITY = 80

# Table 1 of Niño-Mora (2019): the service rates of nodes with 2, 5 and 10 servers, at load 1.
_BASE_RATES = {1: (10, 4, 2), 2: (8, 3.5, 2), 3: (10, 3.5, 2.5)}

# Fleets on which no index policy is close to the optimum. After the first four arguments of the
# instance come the servers, service rate, capacity and replicas of a fast and of a slow node.
_REPLICAS = {
    "replicas14": ((35.2, 2, 0.8, "dbs"), (2, 8, 3, 2), (2, 0.5, 3, 12)),
    "replicas36": ((299.2, 2, 0.6, "dbs"), (1, 8, 2, 32), (2, 2, 5, 4)),
    "replicas64": ((44.0, 0.25, 0.6, "des"), (1, 2, 2, 16), (1, 0.25, 2, 48)),
}


def _replicas(
    terms: tuple[float, float, float, str], *kinds: tuple[int, float, int, int]
) -> Instance:
    named = zip(("fast", "slow"), kinds, strict=True)
    return Instance(*terms, [Node(m, mu, top, name, count) for name, (m, mu, top, count) in named])


def _base(number: int, deadline: str) -> Instance:
    nodes = list(map(Node, (2, 5, 10), _BASE_RATES[number]))
    return Instance(throughput(nodes), 0.3, 0.2, deadline, nodes)


def _test_bed_nodes(mu1: float) -> list[Node]:
    return [Node(10, mu1, TEST_BED_CAPACITY), Node(40, 1, TEST_BED_CAPACITY)]


def make_fleet(
    nodes: int,
    deadline: str = "dbs",
    *,
    seed: int = 0,
    load: float = 1.0,
    abandonment_rate: float = 0.3,
    outsourcing_cost: float = 0.2,
) -> Instance:
    """Draw a random instance with many nodes. A seed gives the same fleet in every release.

    Each node has 2 to 16 servers and a service rate from 1 to 10 in steps of 0.1, both uniform.

    Args:
        nodes: The number of nodes.
        deadline: "dbs" or "des", as in `Instance`.
        seed: Which of the random fleets to draw.
        load: The arrival rate, as a multiple of what all the servers together can handle.
        abandonment_rate: As in `Instance`.
        outsourcing_cost: As in `Instance`.

    Examples:
        >>> from cloudroute_env import load_instance, make_fleet
        >>> make_fleet(10, "des") == load_instance("fleet10-des")
        True
    """
    count = checks.whole("nodes", nodes, 1, MAX_NODES)
    # NumPy promises that the raw stream stays as it is, and not that its samplers do.
    draws = np.random.PCG64(checks.whole("seed", seed)).random_raw((count, 2)).tolist()
    drawn = [Node(2 + a % 15, (10 + b % 91) / 10) for a, b in draws]
    arrival_rate = checks.positive("load", load) * round(throughput(drawn), 1)
    name = f"fleet{count}-{deadline}" + (f"-seed{seed}" if seed else "")
    return Instance(arrival_rate, abandonment_rate, outsourcing_cost, deadline, drawn, name)


NAMED: dict[str, Callable[[], Instance]] = {
    "tiny": lambda: Instance(5, 0.5, 0.5, "dbs", [Node(1, 3), Node(2, 1)]),
    **{f"base{k}-{kind}": partial(_base, k, kind) for k in _BASE_RATES for kind in DEADLINES},
    "hard-dbs": lambda: Instance(80, 1.0, 0.4, "dbs", _test_bed_nodes(4)),
    "hard-des": lambda: Instance(135, 0.8, 0.7, "des", _test_bed_nodes(5)),
    **{f"fleet{n}-{kind}": partial(make_fleet, n, kind) for n in (10, 100) for kind in DEADLINES},
    **NAMED_SCENARIOS,
    **{name: partial(_replicas, *figures) for name, figures in _REPLICAS.items()},
}


def instance_names() -> list[str]:
    """Return the names that `load_instance` knows.

    Examples:
        >>> from cloudroute_env import instance_names
        >>> instance_names()[:3]
        ['tiny', 'base1-dbs', 'base1-des']
    """
    return list(NAMED)
