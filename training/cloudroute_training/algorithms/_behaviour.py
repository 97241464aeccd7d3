"""How a well-run system behaves, which gives training its horizon, its starts and its scales.

The system is taken to be the pooled queue of docs/fleets.md under its best threshold. That is a
birth-death chain in the total number of jobs, so all its figures come in closed form.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cloudroute_baselines.exact import pooled_queue
from cloudroute_baselines.policies import node_indices
from cloudroute_env.model import Instance, death_rate, finite_law, lossless_capacity, queues
from cloudroute_env.support import Array, Floats, Ints

_NEGLIGIBLE_COST = 1e-6  # Per job. The threshold is the lowest that comes this close to the best.
_NEGLIGIBLE_SHARE = 1e-9
_RARE = 1e-3
_LEAST_MEMORY = 10.0
_SPARE_PLACES = 2  # At each node. Real nodes do not pool, and so need some queue of their own.


@dataclass(frozen=True)
class Behaviour:
    """Times are counted in arrivals, and values in the price of a job."""

    memory: float  # How long a decision is felt.
    mean: float  # Of the total number of jobs.
    deviation: float  # Its standard deviation.
    usual: tuple[int, int]  # The least and the greatest total that is not rare.
    value_deviation: float  # The standard deviation of the value of the state.
    prices: Floats  # What one more job costs the later ones, by the total before it came.
    shares: Floats  # Each node's share of what all servers can handle.
    queue_units: Floats  # The length of a long queue at each node.
    ceilings: Ints  # At each node, a job count that no good policy needs to pass.
    total_ceiling: int  # The same for all nodes together.


@lru_cache(maxsize=4)
def behaviour_of(instance: Instance) -> Behaviour:
    rate, cost, nodes = instance.arrival_rate, instance.outsourcing_cost, queues(instance)
    loss, death, costs = pooled_queue(instance)
    threshold = max(int(np.argmax(costs <= costs.min() + _NEGLIGIBLE_COST)), 1)
    law = finite_law(rate, death[:threshold])
    totals = np.flatnonzero(law > _NEGLIGIBLE_SHARE)
    law = law[totals] / law[totals].sum()

    def steps(costs: Array) -> Floats:
        """What each further job adds to the sum of `costs` to come: the Poisson equation."""
        return -(np.cumsum(law * (costs - (law * costs).sum())) / law)[:-1]

    def deviation(values: Array) -> float:
        return math.sqrt((law * (values - (law * values).sum()) ** 2).sum())

    spread = deviation(totals)
    correlation_time = (law[:-1] * steps(totals) ** 2).sum() / max(spread**2, _NEGLIGIBLE_SHARE)
    longest_stay = rate / min(death_rate(node, 1) for node in nodes)
    # The reward already charges a job with its own risk, so the value holds only that of others.
    losses = np.append(0.0, loss)[totals] / rate + cost * (totals == threshold)
    prices = steps(losses) - (loss / death)[totals[:-1]]
    low, high = totals[np.searchsorted(law.cumsum(), [_RARE, 1 - _RARE])].tolist()

    servers = np.array([node.servers for node in nodes])
    shares = servers * np.array([node.service_rate for node in nodes])
    shares /= shares.sum()
    waiting_room = 2 * max(threshold - int(servers.sum()), 0)
    alone = [(index < cost).sum() for index in node_indices("rb", instance, instance.capacities)]
    ceilings = np.maximum(np.ceil(servers + shares * waiting_room), alone) + _SPARE_PLACES
    worth_joining = [lossless_capacity(node, cost) for node in nodes]
    return Behaviour(
        memory=float(max(correlation_time, longest_stay, _LEAST_MEMORY)),
        mean=float((law * totals).sum()),
        deviation=spread,
        usual=(low, high),
        value_deviation=deviation(np.append(0.0, prices.cumsum())),
        prices=np.append(np.zeros(totals[0]), prices if len(prices) else 0.0).clip(0, cost),
        shares=shares,
        queue_units=_SPARE_PLACES + shares * max(high - servers.sum(), 0),
        ceilings=np.min([ceilings, worth_joining, instance.capacities], axis=0).astype(np.int64),
        total_ceiling=int(servers.sum()) + waiting_room + _SPARE_PLACES * len(nodes),
    )
