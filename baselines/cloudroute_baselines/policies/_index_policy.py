"""Policies that send a job to the node with the lowest index.

Entry i of a node's index is the price of sending a job there when it holds i others.
"""

from collections.abc import Sequence

import numpy as np

from cloudroute_env.model import TIE, Instance
from cloudroute_env.support import Floats, Ints, checks, kernel

from ._policy import Policy

TIE_RULES = ("share", "first", "fastest")
CLOSED = 2**62  # The rank of a node that is full, or whose index is not below the threshold.


@kernel
def _rank_sorted(values: Floats) -> Ints:
    ranks = np.empty(values.size, np.int64)
    rank, lowest = 0, values[0]
    for i, value in enumerate(values):
        if value > lowest + TIE:
            rank, lowest = rank + 1, value
        ranks[i] = rank
    return ranks


def _rank(values: Floats) -> Ints:
    """Number the values in rising order, with one number for those that are tied."""
    order = np.argsort(values)
    ranks = np.empty(len(values), np.int64)
    ranks[order] = _rank_sorted(values[order])
    return ranks


@kernel
def _share_lowest(ranks: Ints, first: Ints, states: Ints) -> Floats:
    rows, nodes = states.shape
    result = np.zeros((rows, nodes + 1))
    for row in range(rows):
        best, tied = CLOSED, 0
        for k in range(nodes):
            rank = ranks[first[k] + states[row, k]]
            if rank < best:
                best, tied = rank, 0
            tied += rank == best
        if best == CLOSED:
            result[row, 0] = 1
        else:
            for k in range(nodes):
                result[row, k + 1] = (ranks[first[k] + states[row, k]] == best) / tied
    return result


class IndexPolicy(Policy):
    """Sends the job to the node with the lowest index, if that is below `threshold`.

    `indices[k][i]` belongs to node k + 1 holding i jobs. Full nodes are passed over. Nodes that
    tie are compared by `second`, if given, and then by the rule `ties`.
    """

    def __init__(
        self,
        name: str,
        instance: Instance,
        indices: Sequence[Floats],
        threshold: float,
        ties: str = "share",
        seed: int | None = None,
        second: Sequence[Floats] | None = None,
    ) -> None:
        super().__init__(name, instance, seed)
        self.indices = tuple(indices)
        self.ties = checks.choice("ties", ties, TIE_RULES)
        capacities = np.array(instance.capacities)
        ends = capacities.cumsum()
        values = np.concatenate(self.indices)
        keys = [] if second is None else [np.concatenate(second)]
        if self.ties != "share":
            speeds = np.array([node.service_rate for node in instance.nodes])
            order = np.arange(len(speeds)) if self.ties == "first" else -speeds
            keys.append(np.repeat(order, capacities))
        # One whole number per node and level says it all, for exact values and simulation alike.
        ranks = _rank(values)
        for key in keys:
            ranks = np.unique(ranks * len(ranks) + _rank(key.astype(float)), return_inverse=True)[1]
        self._ranks = np.insert(np.where(values < threshold - TIE, ranks, CLOSED), ends, CLOSED)
        self._first = ends - capacities + np.arange(len(ends))

    def _probabilities(self, states: Ints) -> Floats:
        return _share_lowest(self._ranks, self._first, np.ascontiguousarray(states, np.int64))

    def _listed_ranks(self) -> list[list[int | None]]:
        """For each node and job count, its place from 1 up, or None where it takes no job."""
        places = np.unique(self._ranks, return_inverse=True)[1] + 1
        listed = np.where(self._ranks < CLOSED, places.astype(object), np.array(None))
        return [node.tolist() for node in np.split(listed, self._first[1:])]

    def _max_jobs(self) -> list[int]:
        """The most jobs that the policy ever puts at each node."""
        return np.add.reduceat(self._ranks < CLOSED, self._first).tolist()


@kernel
def running_maximum(index: Floats) -> Floats:
    """The running maximum, within [0, 1]. For a single node it removes only rounding error."""
    least = 0.0
    for i in range(index.size):
        index[i] = least = min(max(index[i], least), 1.0)
    return index
