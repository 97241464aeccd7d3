"""The figures of a well-run system, and those of them that follow from its thresholds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cloudroute_env.model import Instance, context_arrays, worth_joining
from cloudroute_env.support import Floats, Ints

RARE = 1e-3
LEAST_MEMORY = 10.0
_SPARE_PLACES = 2  # At each node. Real nodes do not pool, and so need some queue of their own.


@dataclass(frozen=True)
class Behaviour:
    """Times are counted in arrivals, and values in the mean price of a job."""

    memory: float  # How long a decision is felt.
    mean: float  # Of the total number of jobs.
    deviation: float  # Its standard deviation.
    usual: tuple[int, int]  # The least and the greatest total that is not rare.
    value_deviation: float  # The standard deviation of the value of the state.
    prices: Floats  # What one more job costs the later ones, by the total before it came.
    shares: Floats  # Each node's share of what all servers can handle.
    queue_units: Floats  # The length of a long queue at each node.
    ceilings: Ints  # [z, j, k] A job count that no good policy needs to pass.
    total_ceiling: int  # The same for all nodes together.


def figures_by_node(instance: Instance, threshold: int, alone: Ints, high: int) -> dict[str, Any]:
    """The last four fields of a `Behaviour`.

    `threshold` is that of the pooled queue, and `alone` has that of each node if it were the only
    one, both in the context where they are highest. `high` is the greatest usual total.
    """
    servers = np.array([node.servers for node in instance.nodes])
    work = servers * np.array([node.service_rate for node in instance.nodes])
    arrays = context_arrays(instance)
    work *= arrays.time_shares @ arrays.speeds
    shares, waiting_room = work / work.sum(), 2 * max(threshold - int(servers.sum()), 0)
    ceilings = np.maximum(np.ceil(servers + shares * waiting_room), alone) + _SPARE_PLACES
    return {
        "shares": shares,
        "queue_units": _SPARE_PLACES + shares * max(high - servers.sum(), 0),
        "ceilings": np.minimum(ceilings, worth_joining(instance)).astype(np.int64),
        "total_ceiling": int(servers.sum()) + waiting_room + _SPARE_PLACES * len(servers),
    }
