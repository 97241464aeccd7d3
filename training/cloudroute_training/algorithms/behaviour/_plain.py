"""The paper's model, whose pooled queue is a birth-death chain with figures in closed form."""

import math

import numpy as np

from cloudroute_baselines.exact import pooled_queue
from cloudroute_baselines.policies import node_indices
from cloudroute_env.model import Instance, death_rate, finite_law, queues
from cloudroute_env.support import Array, Floats

from ._figures import LEAST_MEMORY, RARE, Behaviour, figures_by_node

_NEGLIGIBLE_COST = 1e-6  # Per job. The threshold is the lowest that comes this close to the best.
_NEGLIGIBLE_SHARE = 1e-9


def plain_behaviour(instance: Instance) -> Behaviour:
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
    low, high = totals[np.searchsorted(law.cumsum(), [RARE, 1 - RARE])].tolist()
    alone = [(index < cost).sum() for index in node_indices("rb", instance, instance.capacities)]
    return Behaviour(
        memory=float(max(correlation_time, longest_stay, LEAST_MEMORY)),
        mean=float((law * totals).sum()),
        deviation=spread,
        usual=(low, high),
        value_deviation=deviation(np.append(0.0, prices.cumsum())),
        prices=np.append(np.zeros(totals[0]), prices if len(prices) else 0.0).clip(0, cost),
        **figures_by_node(instance, threshold, np.array(alone), high),
    )
