"""The three kinds of policy: static, by index, and by table."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cloudroute_env import FiniteMDP, Instance, _checks
from cloudroute_env._compile import kernel
from cloudroute_env._queue import TIE
from cloudroute_env._spaces import checked_states

TIE_RULES = ("share", "first", "fastest")
CLOSED = 2**62  # The rank of a node that is full, or whose index is not below the threshold.

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def draw_actions(probabilities: Floats, lots: Floats) -> Ints:
    """The action of each row on which its lot, from 0 to 1, falls."""
    sums = probabilities.cumsum(axis=1)
    return (lots[:, None] * sums[:, -1:] >= sums[:, :-1]).sum(axis=1)


class Policy(ABC):
    """A routing rule for one instance, usable wherever a Stable-Baselines3 model is."""

    def __init__(self, name: str, instance: Instance, seed: int | None = None) -> None:
        self.name = name
        self.instance = instance
        self._seed = seed
        self._rng: np.random.Generator | None = None

    def __repr__(self) -> str:
        return f"<policy {self.name!r} for {self.instance.name or 'an instance'}>"

    @abstractmethod
    def _probabilities(self, states: Ints) -> Floats:
        """`probabilities` for a batch of states that are known to be valid."""

    def probabilities(self, states: ArrayLike) -> Floats:
        """The chance of each action: (batch, n + 1) for a batch, (n + 1,) for one state."""
        counts = checked_states(self.instance, states, "observation")
        result = self._probabilities(np.atleast_2d(counts))
        return result if counts.ndim == 2 else result[0]

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Ints, Any]:
        """Return actions and `state`, as a Stable-Baselines3 model does.

        `deterministic` changes nothing: where the policy draws lots, that is the policy.
        """
        if self._rng is None:
            self._rng = np.random.default_rng(self._seed)
        probabilities = self.probabilities(observation)
        rows = np.atleast_2d(probabilities)
        actions = draw_actions(rows, self._rng.random(len(rows)))
        return actions.reshape(probabilities.shape[:-1]), state


class StaticPolicy(Policy):
    """Draws each action with fixed `shares`, whatever the state."""

    def __init__(self, name: str, instance: Instance, weights: Floats, seed: int | None) -> None:
        super().__init__(name, instance, seed)
        self.shares = weights / weights.sum()

    def _probabilities(self, states: Ints) -> Floats:
        return np.tile(self.shares, (len(states), 1))


class TablePolicy(Policy):
    """Looks the action up in `actions`, by state number."""

    def __init__(self, name: str, instance: Instance, actions: Ints) -> None:
        super().__init__(name, instance)
        self.actions = actions
        self._strides = FiniteMDP(instance)._strides

    def _probabilities(self, states: Ints) -> Floats:
        return np.eye(len(self._strides) + 1)[self.actions[states @ self._strides]]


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
        self.ties = _checks.choice("ties", ties, TIE_RULES)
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

    def _ceilings(self) -> list[int]:
        """The most jobs that the policy ever puts at each node."""
        return np.add.reduceat(self._ranks < CLOSED, self._first).tolist()
