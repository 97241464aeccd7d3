"""With classes or regimes, the pooled queue is a chain of the regime and the total.

Training takes each context's mean out of the rewards. So the memory and the spread of the values
are those within a regime, however long the regimes last.
"""

import math

import numpy as np

from cloudroute_baselines.exact import pooled_chain
from cloudroute_baselines.nodes import node_chains
from cloudroute_env.model import Instance, context_arrays
from cloudroute_env.support import Array, Floats

from ._figures import LEAST_MEMORY, RARE, Behaviour, figures_by_node

_NEVER_SEEN = 1e-9


def behaviour_with_contexts(instance: Instance) -> Behaviour:
    arrays, pooled = context_arrays(instance), pooled_chain(instance)
    costs, regimes = arrays.outsourcing, arrays.flows.sum(axis=1)[:, None]
    best = pooled.at_its_best(costs)
    taken, law, totals = best.indices < costs[..., None], best.law, np.arange(best.law.shape[1])

    def centred(values: Array) -> Floats:
        return values - (law * values).sum(axis=1, keepdims=True)

    def covariance(first: Array, second: Array) -> float:
        return float((regimes * law * centred(first) * centred(second)).sum())

    ahead = pooled.values(taken, law, centred(totals))
    correlation_time = covariance(totals, ahead) / max(covariance(totals, totals), _NEVER_SEEN)
    chains, found = node_chains(instance), (regimes * law).sum(axis=0)
    longest_stay = max(1 / float(arrays.time_shares @ chain.deaths[:, 1]) for chain in chains)
    mean = float(found @ totals)
    low, high, highest = np.searchsorted(found.cumsum(), [RARE, 1 - RARE, 1 - _NEVER_SEEN]).tolist()
    alone = [(chain.at_its_best(costs).indices < costs[..., None]).sum(axis=2) for chain in chains]
    return Behaviour(
        memory=max(correlation_time, longest_stay, LEAST_MEMORY),
        mean=mean,
        deviation=math.sqrt(found @ (totals - mean) ** 2),
        usual=(low, high),
        value_deviation=math.sqrt(covariance(best.values, best.values)) / arrays.mean_price,
        prices=(regimes * np.diff(best.values)).sum(axis=0) / arrays.mean_price,
        **figures_by_node(
            instance, min(int(taken.sum(axis=2).max()), highest), np.max(alone, axis=(1, 2)), high
        ),
    )
