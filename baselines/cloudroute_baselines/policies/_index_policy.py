"""Policies that send a job to the node with the lowest index.

Entry i of a node's index is the price of sending a job there when it holds i others.
"""

import math
from collections.abc import Sequence

import numpy as np

from cloudroute_env.model import TIE, Instance, context_shape, contexts_of, is_plain, scenario_of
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
def _look_up(ranks: Ints, first: Ints, contexts: Ints, states: Ints) -> Ints:
    found = np.empty((len(states), len(first)), np.int64)
    for row in range(len(states)):
        for k in range(len(first)):
            found[row, k] = ranks[contexts[row], first[k] + states[row, k]]
    return found


@kernel
def _share_lowest(ranks: Ints) -> Floats:
    rows, nodes = ranks.shape
    result = np.zeros((rows, nodes + 1))
    for row in range(rows):
        best, tied = CLOSED, 0
        for k in range(nodes):
            rank = ranks[row, k]
            if rank < best:
                best, tied = rank, 0
            tied += rank == best
        if best == CLOSED:
            result[row, 0] = 1
        else:
            for k in range(nodes):
                result[row, k + 1] = (ranks[row, k] == best) / tied
    return result


class IndexPolicy(Policy):
    """Sends the job to the node with the lowest index, if that is below `threshold`.

    `indices[k][i]` belongs to node k + 1 holding i jobs. With classes or regimes it is
    `indices[k][z, j, i]`, and `threshold` goes by regime and class too. Full and closed nodes are
    passed over. Nodes that tie are compared by `second`, if given, and then by the rule `ties`.
    `unit` is that of the indices, which tie if they are closer than 1e-12 of it.
    """

    def __init__(
        self,
        name: str,
        instance: Instance,
        indices: Sequence[Floats],
        threshold: float | Floats,
        ties: str = "share",
        seed: int | None = None,
        second: Sequence[Floats] | None = None,
        unit: float = 1.0,
    ) -> None:
        super().__init__(name, instance, seed)
        scenario, capacities = scenario_of(instance), np.array(instance.capacities)
        if is_plain(instance):
            self.indices = tuple(map(np.ravel, indices))
        else:
            shaped = (np.broadcast_to(x, (*scenario.shape, x.shape[-1])) for x in indices)
            nodes = zip(shaped, scenario.allowed.T, strict=True)
            self.indices = tuple(np.where(allowed[:, None], x, np.inf) for x, allowed in nodes)
        self.ties = checks.choice("ties", ties, TIE_RULES)
        ends = capacities.cumsum()
        values = np.concatenate(self.indices, axis=-1).reshape(*scenario.shape, -1) / unit
        keys = [] if second is None else [np.concatenate(second)]
        if self.ties != "share":
            speeds = scenario.speeds * [node.service_rate for node in instance.nodes]
            order = np.arange(len(ends)) if self.ties == "first" else -speeds[:, None]
            keys.append(np.repeat(order, capacities, axis=-1))
        # One whole number per node and level says it all, for exact values and simulation alike.
        ranks = _rank(values.ravel())
        for key in keys:
            places = _rank(np.broadcast_to(key, values.shape).ravel().astype(float))
            ranks = np.unique(ranks * len(ranks) + places, return_inverse=True)[1]
        is_low = values < np.asarray(threshold)[..., None] / unit - TIE
        ranks = np.where(is_low, ranks.reshape(values.shape), CLOSED)
        self._ranks = np.insert(ranks, ends, CLOSED, axis=-1).ravel()  # One context after another.
        self._first = ends - capacities + np.arange(len(ends))

    def _by_context(self) -> Ints:
        """Node k + 1 with i jobs has the rank `[context, _first[k] + i]`."""
        return self._ranks.reshape(math.prod(context_shape(self.instance)), -1)

    def _ranks_in(self, states: Ints) -> Ints:
        return _look_up(
            self._by_context(),
            self._first,
            contexts_of(self.instance, states),
            np.ascontiguousarray(states, np.int64),
        )

    def _probabilities(self, states: Ints) -> Floats:
        return _share_lowest(self._ranks_in(states))

    def _listed_ranks(self, context: int) -> list[list[int | None]]:
        """For each node and job count, its place from 1 up, or None where it takes no job."""
        ranks = self._by_context()[context]
        places = np.unique(ranks, return_inverse=True)[1] + 1
        listed = np.where(ranks < CLOSED, places.astype(object), np.array(None))
        return [node.tolist() for node in np.split(listed, self._first[1:])]

    def _max_jobs(self) -> list[int]:
        """The most jobs that the policy ever puts at each node."""
        is_used = (self._by_context() < CLOSED).any(axis=0)
        return np.add.reduceat(is_used, self._first).tolist()


@kernel
def running_maximum(index: Floats) -> Floats:
    """The running maximum, within [0, 1]. For a single node it removes only rounding error."""
    least = 0.0
    for i in range(index.size):
        index[i] = least = min(max(index[i], least), 1.0)
    return index
