"""The statistics of a well-run system, which give training its horizon, its starts and its scales.

The system is taken to be the pooled queue of docs/fleets.md under its best thresholds. The
correlation time is that queue's, and at least the number of jobs that arrive while one stays at the
slowest server. Training takes each context's mean out of the rewards. So the correlation time and
the spread of the values are those within a regime, however long the regimes last.

A node's ceiling lies a little above the higher of two levels. One is its servers plus twice its
share of the pooled waiting places. The other is where it would best stop if it faced all the jobs
alone. No ceiling lets a job join where outsourcing is better for it. Without ceilings, an
overloaded system with patient jobs traps a learner. Taking a job looks better than outsourcing it
for tens of thousands of steps, so it never sees the states in which a good policy lives.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from cloudroute_baselines.oracle.bounds import pooled_chain, pooled_queue
from cloudroute_baselines.oracle.nodes.node_chain import node_chains
from cloudroute_baselines.policies.catalogue import node_indices
from cloudroute_env.model.instance import Instance, context_arrays, is_plain, queues, worth_joining
from cloudroute_env.model.queue import death_rate, finite_distribution
from cloudroute_env.support import Array, Floats, Ints

RARE = 1e-3
LEAST_CORRELATION_TIME = 10.0
_SPARE_PLACES = 2  # At each node. Real nodes do not pool, and so need some queue of their own.
_NEGLIGIBLE_COST = 1e-6  # Per job. The threshold is the lowest that comes this close to the best.
_NEGLIGIBLE_SHARE = 1e-9
_NEVER_SEEN = 1e-9


@dataclass(frozen=True)
class SystemStatistics:
    """Times are counted in arrivals, and values in the mean price of a job."""

    correlation_time: float  # How long a decision is felt.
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
    """The last four fields of a `SystemStatistics`.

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


def _plain_statistics(instance: Instance) -> SystemStatistics:
    rate, cost, nodes = instance.arrival_rate, instance.outsourcing_cost, queues(instance)
    loss, death, costs = pooled_queue(instance)
    threshold = max(int(np.argmax(costs <= costs.min() + _NEGLIGIBLE_COST)), 1)
    distribution = finite_distribution(rate, death[:threshold])
    totals = np.flatnonzero(distribution > _NEGLIGIBLE_SHARE)
    distribution = distribution[totals] / distribution[totals].sum()

    def steps(costs: Array) -> Floats:
        """What each further job adds to the sum of `costs` to come: the Poisson equation."""
        return -(np.cumsum(distribution * (costs - (distribution * costs).sum())) / distribution)[
            :-1
        ]

    def deviation(values: Array) -> float:
        return math.sqrt((distribution * (values - (distribution * values).sum()) ** 2).sum())

    spread = deviation(totals)
    correlation_time = (distribution[:-1] * steps(totals) ** 2).sum() / max(
        spread**2, _NEGLIGIBLE_SHARE
    )
    longest_stay = rate / min(death_rate(node, 1) for node in nodes)
    # The reward already charges a job with its own risk, so the value holds only that of others.
    losses = np.append(0.0, loss)[totals] / rate + cost * (totals == threshold)
    prices = steps(losses) - (loss / death)[totals[:-1]]
    low, high = totals[np.searchsorted(distribution.cumsum(), [RARE, 1 - RARE])].tolist()
    alone = [(index < cost).sum() for index in node_indices("rb", instance, instance.capacities)]
    return SystemStatistics(
        correlation_time=float(max(correlation_time, longest_stay, LEAST_CORRELATION_TIME)),
        mean=float((distribution * totals).sum()),
        deviation=spread,
        usual=(low, high),
        value_deviation=deviation(np.append(0.0, prices.cumsum())),
        prices=np.append(np.zeros(totals[0]), prices if len(prices) else 0.0).clip(0, cost),
        **figures_by_node(instance, threshold, np.array(alone), high),
    )


def _statistics_with_contexts(instance: Instance) -> SystemStatistics:
    arrays, pooled = context_arrays(instance), pooled_chain(instance)
    costs, regimes = arrays.outsourcing, arrays.flows.sum(axis=1)[:, None]
    best = pooled.optimal_admission(costs)
    taken = best.indices < costs[..., None]
    distribution = best.distribution
    totals = np.arange(best.distribution.shape[1])

    def centred(values: Array) -> Floats:
        return values - (distribution * values).sum(axis=1, keepdims=True)

    def covariance(first: Array, second: Array) -> float:
        return float((regimes * distribution * centred(first) * centred(second)).sum())

    ahead = pooled.values(taken, distribution, centred(totals))
    correlation_time = covariance(totals, ahead) / max(covariance(totals, totals), _NEVER_SEEN)
    chains, found = node_chains(instance), (regimes * distribution).sum(axis=0)
    longest_stay = max(1 / float(arrays.time_shares @ chain.deaths[:, 1]) for chain in chains)
    mean = float(found @ totals)
    low, high, highest = np.searchsorted(found.cumsum(), [RARE, 1 - RARE, 1 - _NEVER_SEEN]).tolist()
    alone = [
        (chain.optimal_admission(costs).indices < costs[..., None]).sum(axis=2) for chain in chains
    ]
    return SystemStatistics(
        correlation_time=max(correlation_time, longest_stay, LEAST_CORRELATION_TIME),
        mean=mean,
        deviation=math.sqrt(found @ (totals - mean) ** 2),
        usual=(low, high),
        value_deviation=math.sqrt(covariance(best.values, best.values)) / arrays.mean_price,
        prices=(regimes * np.diff(best.values)).sum(axis=0) / arrays.mean_price,
        **figures_by_node(
            instance, min(int(taken.sum(axis=2).max()), highest), np.max(alone, axis=(1, 2)), high
        ),
    )


@lru_cache(maxsize=4)
def system_statistics(instance: Instance) -> SystemStatistics:
    return (_plain_statistics if is_plain(instance) else _statistics_with_contexts)(instance)
