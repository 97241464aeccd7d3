"""The `residual` index: an order in which to fill the nodes' places, and where to stop.

Place (k, i) is the one that a job takes at node k when it finds i others there.

1. All places are sorted by Whittle's index, for a node that faces only what the others leave over
   under BS. With two nodes this is RB's order. In a large fleet, a node faces about its own share.
2. Filled in that order, the fleet is like one queue whose rates grow place by place. That queue's
   Whittle index prices each place.
3. Each price is moved a little towards the one before, and none is below the job's own risk.

A job takes the free place with the lowest price, the earliest among equals, if that is below C.

Under DBS the prices are wrong where many servers are far slower than the deadline. With λ = 15.08,
θ = 2.753, C = 0.9 and nodes (m, μ) of (2, 0.25), (16, 0.11), (1, 0.28) and (2, 4.53), PI is better.
"""

import numpy as np

from cloudroute_env.model.instance import Instance, identical_nodes, queues
from cloudroute_env.support import Floats

from .bernoulli_split import optimal_split
from .individually_optimal import io_index
from .whittle_index import increments, marginal_loss_per_admission, whittle_index

# The real nodes leave a server idle now and then while jobs wait elsewhere, so they can use a
# slightly longer queue. Each price lags by this part of a place, as settled on the paper's grid.
_LAG = 0.15


def residual_indices(instance: Instance) -> tuple[list[Floats], list[Floats]]:
    """For each node, the price of each place, and its position in the order of filling."""
    nodes, sizes, rate = queues(instance), instance.capacities, instance.arrival_rate
    # A node is taken to face what the others leave over under BS, as far as they number over one.
    share = max(1 - 2 / len(nodes), 0)
    split = optimal_split(instance).rates[1:] if share else np.zeros(len(nodes))
    own = np.concatenate(
        list(map(whittle_index, nodes, sizes, rate - share * (split.sum() - split)))
    )
    speeds = np.repeat([queue.service_rate for queue in nodes], sizes)
    order = np.lexsort((-speeds, own.round(12)))

    # Filled in that order, the fleet is like one queue, whose Whittle index prices each place.
    more_loss, more_death = np.concatenate(list(map(increments, nodes, sizes)), axis=1)
    prices, positions = np.empty((2, len(order)))
    pooled = marginal_loss_per_admission(more_loss[order], more_death[order], rate)
    prices[order] = pooled - _LAG * np.diff(pooled, prepend=pooled[0])
    positions[order] = np.arange(len(order))
    # In that queue a job moves up to faster servers. In fact it stays, and bears its own risk.
    prices = np.maximum(prices, np.concatenate(list(map(io_index, nodes, sizes))))
    places = np.split(np.array([prices, positions]), np.cumsum(sizes)[:-1], axis=1)
    # The order among identical nodes is arbitrary, so each of their places gets the mean.
    for group in identical_nodes(instance):
        mean = np.mean([places[k] for k in group], axis=0)
        for k in group:
            places[k] = mean
    return [price for price, _ in places], [position for _, position in places]
