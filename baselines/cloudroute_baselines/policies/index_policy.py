"""Policies that send a job to the node with the lowest index.

Entry i of a node's index is the price of sending a job there when it holds i others.
"""

import math
import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cloudroute_baselines.agent import Policy
from cloudroute_env.model.files import InstanceLike
from cloudroute_env.model.instance import Instance, context_arrays, context_shape, is_plain
from cloudroute_env.model.parts import Groups
from cloudroute_env.model.queue import TIE
from cloudroute_env.model.states import contexts_of
from cloudroute_env.support import Floats, Ints, checks, kernel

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


def _numbers(field: str, values: Any, shape: tuple[int, int], axes: int) -> Floats:
    """A user's numbers as [z, j], with so many more `axes`. They may be the same everywhere."""
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise ValueError(f"{field} must be numbers, not {reprlib.repr(values)}") from None
    if np.isnan(array).any():
        raise ValueError(f"{field} must not be NaN; an infinite index closes a node")
    leading, own = array.shape[: array.ndim - axes], array.shape[array.ndim - axes :]
    if 1 in shape and leading == (max(shape),):
        return array.reshape(*shape, *own)
    fits = len(leading) == 2 and all(n in (1, m) for n, m in zip(leading, shape, strict=True))
    if array.ndim < axes or (leading and not fits):
        ending = ", job counts" * axes
        raise ValueError(
            f"{field} must be {'a list by job count' if axes else 'one number'}, or have the "
            f"shape ({shape[0]}, {shape[1]}{ending}) to go by regime and class, not {array.shape}"
        )
    return np.broadcast_to(array, (*shape, *own))


def _node_indices(instance: Instance, indices: Any) -> Iterator[Floats]:
    """[z, j, i] for each node, up to its capacity."""
    given = list(indices) if isinstance(indices, Iterable) else []
    if isinstance(indices, Mapping) or len(given) != len(instance.nodes):
        raise ValueError(f"indices must have a list for each of the {len(instance.nodes)} nodes")
    for k, (values, top) in enumerate(zip(given, instance.capacities, strict=True)):
        array = _numbers(f"the indices of node {k + 1}", values, context_shape(instance), 1)
        if array.shape[-1] < top:
            raise ValueError(
                f"node {k + 1} needs an index for each job count from 0 to {top - 1}, as its "
                f"capacity is {top}, and has only {array.shape[-1]}"
            )
        yield np.where(context_arrays(instance).allowed[:, k, None], array[..., :top], np.inf)


class IndexPolicy(Policy):
    """A policy that sends the job to the node with the lowest index, if that is below a threshold.

    Otherwise the job is outsourced. Nodes that are full, or closed to the job's class, are passed
    over. The policy runs in compiled code at any size, and is exported as a table of ranks.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        indices: `indices[k][i]` is the index of node k + 1 when it holds i jobs. Entries from its
            capacity on are ignored. To go by the regime z and the class j, give
            `indices[k][z, j, i]`.
        threshold: One number, or `threshold[z, j]`. By default it is the job's outsourcing cost.
        name: What tables call the policy.
        ties: As in `make_policy`, like `seed`.

    Attributes:
        indices: The same, up to each capacity. With classes or regimes it has all three axes.

    Examples:
        >>> from cloudroute_baselines import IndexPolicy, evaluate
        >>> waits = [[i / 3 for i in range(6)], [(i - 1) / 2 for i in range(5)]]
        >>> round(evaluate("tiny", IndexPolicy("tiny", waits, threshold=0.6)).gap_percent, 2)
        0.57
    """

    def __init__(
        self,
        instance: InstanceLike,
        indices: Iterable[ArrayLike],
        threshold: ArrayLike | None = None,
        name: str = "index",
        *,
        ties: str = "share",
        seed: int | None = None,
        _second: Sequence[Floats] | None = None,  # It decides between nodes that tie.
        _unit: float | None = None,  # Indices tie if they are closer than 1e-12 of it.
    ) -> None:
        super().__init__(name, instance, seed)
        instance = self.instance
        arrays, capacities = context_arrays(instance), np.array(instance.capacities)
        nodes = list(_node_indices(instance, indices))
        self.indices = tuple(map(np.ravel, nodes) if is_plain(instance) else nodes)
        given = arrays.outsourcing if threshold is None else threshold
        limits = _numbers("threshold", given, arrays.shape, 0)
        self.ties = checks.choice("ties", ties, TIE_RULES)
        ends = capacities.cumsum()
        values = np.concatenate(nodes, axis=-1)
        largest = abs(values).max(initial=0, where=np.isfinite(values))
        unit = _unit or min(arrays.unit, 1000 * largest or 1)
        values, keys = values / unit, [] if _second is None else [np.concatenate(_second)]
        if self.ties != "share":
            speeds = arrays.speeds * [node.service_rate for node in instance.nodes]
            order = np.arange(len(ends)) if self.ties == "first" else -speeds[:, None]
            keys.append(np.repeat(order, capacities, axis=-1))
        # One whole number per node and level says it all, for exact values and simulation alike.
        ranks = _rank(values.ravel())
        for key in keys:
            places = _rank(np.broadcast_to(key, values.shape).ravel().astype(float))
            ranks = np.unique(ranks * len(ranks) + places, return_inverse=True)[1]
        is_low = values < limits[..., None] / unit - TIE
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

    def action_probabilities(self, states: Ints) -> Floats:
        return _share_lowest(self._ranks_in(states))

    def _treats_alike(self, groups: Groups) -> bool:
        nodes = np.split(self._by_context(), self._first[1:], axis=1)
        return all(np.array_equal(nodes[k], nodes[group[0]]) for group in groups for k in group)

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
