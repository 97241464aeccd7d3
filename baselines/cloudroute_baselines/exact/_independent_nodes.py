"""The value of a policy that ignores the state, found one node at a time.

What such a policy sends to a node does not depend on the other nodes. So each node is a small chain
of its own, and a job that finds it full is outsourced.
"""

import numpy as np

from cloudroute_env.model import Instance, death_rate, finite_law, miss, queues
from cloudroute_env.support import Bools, Floats, Ints, task

from ._policy_chain import Shares

_NEGLIGIBLE = 1e-25  # Taking turns reaches no level that a random split is this unlikely to reach,
_SLACK = 4  # give or take a few jobs.


def _deaths(instance: Instance) -> list[Floats]:
    """Each node's death rates per arrival, with 0, 1, … jobs."""
    nodes = zip(queues(instance), instance.capacities, strict=True)
    return [death_rate(queue, np.arange(top + 1)) / instance.arrival_rate for queue, top in nodes]


def _shares(instance: Instance, outsourced: float, found: dict[int, Floats]) -> Shares:
    """`found[k][i]` is the share of all jobs that are sent to node k + 1 and find i others."""
    nodes, abandoned = queues(instance), 0.0
    for k, shares in found.items():
        outsourced += float(shares[-1])
        abandoned += float((shares[:-1] * miss(nodes[k], np.arange(len(shares) - 1))).sum())
    return Shares(min(outsourced, 1.0), abandoned)


def shares_of_split(instance: Instance, split: Floats) -> Shares:
    """For the policy that takes action a with the probability `split[a]`, in closed form."""
    nodes = enumerate(zip(split[1:], _deaths(instance), strict=True))
    found = {k: share * finite_law(share, deaths[1:]) for k, (share, deaths) in nodes if share > 0}
    return _shares(instance, float(split[0]), found)


def shares_of_cycle(instance: Instance, cycle: Ints) -> Shares:
    """For the policy that sends the jobs to the nodes numbered in `cycle`, over and over."""
    found = {}
    with task(f"solving each node over a cycle of {len(cycle):,} jobs") as progress:
        for k, deaths in enumerate(_deaths(instance)):
            if (turns := cycle == k + 1).any():
                found[k] = _found_in_turn(deaths, turns)
            progress(k + 1, len(instance.nodes))
    return _shares(instance, 0.0, found)


def _found_in_turn(deaths: Floats, turns: Bools) -> Floats:
    """Solve the chain of a node's job count and the place in the cycle."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    at_random = finite_law(turns.mean(), deaths[1:])
    likely = np.flatnonzero(at_random > _NEGLIGIBLE)
    low, high = max(likely[0] - _SLACK, 0), min(likely[-1] + _SLACK, len(deaths) - 1)
    number = np.arange((high - low + 1) * len(turns)).reshape(-1, len(turns))
    level, place = np.indices(number.shape)
    arrivals = number[np.minimum(level + turns, high - low), (place + 1) % len(turns)]
    departures = number[np.maximum(level - 1, 0), place]
    rates = np.append(np.ones(number.size), deaths[low + level])
    moves = np.append(arrivals, departures), np.tile(number.ravel(), 2)
    inflow = sparse.csc_array((rates, moves), (number.size, number.size))
    # Giving a likely state the weight 1 keeps the balance equations well conditioned.
    pinned = np.zeros(number.size)
    pinned[number[at_random.argmax() - low, turns.argmax() - len(turns) + 1]] = 1
    balance = sparse.diags_array(1 + deaths[low + level].ravel() + pinned) - inflow
    law = np.maximum(spsolve(balance.tocsc(), pinned), 0).reshape(number.shape)
    found = np.zeros(len(deaths))
    found[low : high + 1] = law[:, turns].sum(axis=1) / law.sum()
    return found
