"""The `mean-field` index: each node's best answer to what the other nodes are likely to offer.

A job goes to node k if that node's index is below Y, the lowest of the other nodes' indices and the
cost of outsourcing. Taking the other nodes to be independent gives Y a distribution in each
context. Node k is then a chain of its own, which is paid Y for each job that it wins, and its bias
gives its next index. This starts from PI and is repeated for a fixed number of rounds, each going
half the way.

Real nodes fill up together, and the more there are, the more that matters. From about five nodes
on, this index expects too few jobs to wait, and is little better than IO.
"""

import numpy as np

from cloudroute_baselines.oracle.nodes.node_chain import node_chains
from cloudroute_env.model.instance import Instance, context_arrays, title
from cloudroute_env.model.states import TooLargeError
from cloudroute_env.support import Floats, task

_ROUNDS = 30
_DIGITS = 10  # Indices that agree to so many places share the job.
_MOST_WORK = 20_000_000  # The nodes, times their total capacity, times the contexts.


def is_within_reach(instance: Instance) -> bool:
    work = len(instance.nodes) * sum(instance.capacities) * context_arrays(instance).flows.size
    return work <= _MOST_WORK


def _bids(
    indices: list[Floats], distributions: list[Floats], cost: float
) -> list[tuple[Floats, Floats]]:
    """In one context, by node and job count: the chance of winning, and the mean multiplier."""
    offers = np.unique(np.minimum(np.concatenate([*indices, [cost]]), cost))
    logs = np.empty((len(indices), len(offers)))  # That a node's index is at least each offer.
    for row, index, distribution in zip(logs, indices, distributions, strict=True):
        order = np.append(index, np.inf).argsort()
        at_least = distribution[order][::-1].cumsum()[::-1]
        row[:] = np.log(at_least[np.sort(index).searchsorted(offers)].clip(1e-300))
    bids = []
    for index, others in zip(indices, np.exp(logs.sum(axis=0) - logs), strict=True):
        chances = -np.diff(others, append=0)
        parts = np.array([chances, chances * offers])
        place = offers.searchsorted(index.clip(max=cost))
        won = parts[:, ::-1].cumsum(axis=1)[:, ::-1] - parts / 2
        bids.append(tuple(won[:, place] * (index < cost)))
    return bids


def mean_field_indices(instance: Instance, first: list[Floats], split: Floats) -> list[Floats]:
    """From the `first` indices, and the job counts under the `split`."""
    arrays, chains = context_arrays(instance), node_chains(instance)
    shares = np.broadcast_to(split, (*arrays.shape, len(chains) + 1))
    distributions = [chain.distribution(shares[..., k, None]) for k, chain in enumerate(chains, 1)]
    indices = [np.where(c.is_open, index, np.inf) for c, index in zip(chains, first, strict=True)]
    costs = (arrays.outsourcing / arrays.unit).round(_DIGITS)
    with task(f"finding the mean-field indices of {len(chains):,} nodes") as progress:
        for done in range(_ROUNDS):
            bids = [np.empty((2, *index.shape)) for index in indices]
            for z, j in np.ndindex(arrays.shape):
                offered = [(index[z, j] / arrays.unit).round(_DIGITS) for index in indices]
                found = _bids(
                    offered, [distribution[z] for distribution in distributions], float(costs[z, j])
                )
                for table, bid in zip(bids, found, strict=True):
                    table[:, z, j] = bid
            for k, (chain, (won, multiplier)) in enumerate(zip(chains, bids, strict=True)):
                distribution = chain.distribution(won)
                net = chain.arrivals * (won * chain.costs - multiplier * arrays.unit)
                values = chain.values(won, distribution, np.pad(net.sum(axis=1), [(0, 0), (0, 1)]))
                # A further job never helps, though it may seem to before the rules have settled.
                answer = chain.costs + np.diff(values)[:, None].clip(0)
                indices[k] = (indices[k] + np.maximum.accumulate(answer, axis=2)) / 2
                distributions[k] = (distributions[k] + distribution) / 2
            progress(done + 1, _ROUNDS)
    return indices


def require_within_reach(instance: Instance) -> None:
    if not is_within_reach(instance):
        raise TooLargeError(
            f"{title(instance)} is too large for mean-field, which takes nodes × total capacity × "
            f"classes × regimes up to {_MOST_WORK:,}; use lagrangian"
        )
