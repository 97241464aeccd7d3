"""The rules that load balancers run today.

They know nothing of deadlines or costs, and so outsource a job only if there is no room for it.
A node's weight is its capacity for work: its servers times their rate.

As health checks and routing tables would tell them, they know each node's present speed and which
nodes take the job's class. Only round robin does not, as it keeps to one fixed cycle.
"""

import numpy as np

from cloudroute_baselines.agent import Policy
from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.model.parts import Groups
from cloudroute_env.model.states import contexts_of
from cloudroute_env.support import Floats, Ints, kernel

from .index_policy import CLOSED, IndexPolicy

_HEAVIEST = 100  # The largest whole weight.
_WEIGHT_ERROR = 0.002  # Smaller whole weights will do if none is further off than this share.


def _service_rates(instance: Instance) -> Floats:
    """[k, z, 1, 1], to go with the axes of an index."""
    rates = context_arrays(instance).speeds * [node.service_rate for node in instance.nodes]
    return rates.T[..., None, None]


def node_weights(instance: Instance) -> Floats:
    """[k, z, 1, 1], relative to the heaviest node."""
    work = _service_rates(instance) * np.reshape([n.servers for n in instance.nodes], (-1, 1, 1, 1))
    return work / work.max()


@np.errstate(divide="ignore")
def requests_per_weight(instance: Instance) -> list[Floats]:
    """The index of `least-request`: the node's jobs, the new one included, over its weight."""
    nodes = zip(instance.capacities, node_weights(instance), strict=True)
    return [np.arange(1, capacity + 1) / weight for capacity, weight in nodes]


@np.errstate(divide="ignore")
def expected_delays(instance: Instance) -> list[Floats]:
    """The index of `shortest-delay`: the job's wait and service, in the quickest service times."""
    rates = _service_rates(instance)
    quickest = rates.max()
    return [
        np.maximum(np.arange(1, capacity + 1) / node.servers, 1) * quickest / rate
        for node, capacity, rate in zip(instance.nodes, instance.capacities, rates, strict=True)
    ]


class TwoChoices(Policy):
    """Draws two nodes independently, by their `weights`, and takes the better one.

    `ranking` says which that is. If both are full, the job is outsourced.
    """

    def __init__(
        self, name: str, ranking: IndexPolicy, weights: Floats, seed: int | None = None
    ) -> None:
        super().__init__(name, ranking.instance, seed)
        instance = ranking.instance
        weights = weights[..., 0, 0].T[:, None] * context_arrays(instance).allowed
        weights = weights.reshape(-1, len(instance.nodes))
        weights[~weights.any(axis=1)] = 1  # No node can take the job, whichever is drawn.
        self.ranking, self.shares = ranking, weights / weights.sum(axis=1, keepdims=True)

    def _treats_alike(self, groups: Groups) -> bool:
        is_even = all(not np.ptp(self.shares[:, group], axis=1).any() for group in groups)
        return is_even and self.ranking._treats_alike(groups)

    def action_probabilities(self, states: Ints) -> Floats:
        shares = self.shares[contexts_of(self.instance, states)]
        return self._among(self.ranking._ranks_in(states), shares)

    def _among(self, ranks: Ints, shares: Floats) -> Floats:
        return _better_of_two(ranks, shares)


@kernel
def _better_of_two(ranks: Ints, chances: Floats) -> Floats:
    """A node wins if it is drawn with a worse one, and half the time with one that is as good."""
    result = np.zeros((len(ranks), ranks.shape[1] + 1))
    for row, shares in enumerate(chances):
        order, worse, end = np.argsort(ranks[row]), 0.0, len(shares)
        while end:
            rank, start, tied = ranks[row, order[end - 1]], end, 0.0
            while start and ranks[row, order[start - 1]] == rank:
                start -= 1
                tied += shares[order[start]]
            for k in order[start:end]:
                result[row, 0 if rank == CLOSED else k + 1] += shares[k] * (tied + 2 * worse)
            worse, end = worse + tied, start
    return result


class WeightedDraw(Policy):
    """Draws a node with room, in proportion to its weight over its jobs, the new one included.

    `odds` are those ratios, laid out as the ranks of `ranking` are.
    """

    def __init__(self, name: str, ranking: IndexPolicy, seed: int | None = None) -> None:
        super().__init__(name, ranking.instance, seed)
        ranks = ranking._by_context()
        padded = (np.append(i, np.ones((*i.shape[:-1], 1)), axis=-1) for i in ranking.indices)
        indices = np.concatenate(list(padded), axis=-1).reshape(ranks.shape)
        self.ranking, self.odds = ranking, (ranks != CLOSED) / indices

    def _treats_alike(self, groups: Groups) -> bool:
        return self.ranking._treats_alike(groups)

    def action_probabilities(self, states: Ints) -> Floats:
        places = self.ranking._first + states[:, : len(self.instance.nodes)]
        odds = self.odds[contexts_of(self.instance, states)[:, None], places]
        odds = np.column_stack([~odds.any(axis=1), odds])
        return odds / odds.sum(axis=1, keepdims=True)


class RoundRobin(Policy):
    """Takes the actions of `cycle` in turn, whatever the state.

    Every call moves it on by one place, for all rows of the batch alike. A batch of another size
    starts the cycle again.
    """

    _ignores_counts = True

    def __init__(self, name: str, instance: Instance) -> None:
        super().__init__(name, instance, 0)
        mean = (node_weights(instance)[..., 0, 0] * context_arrays(instance).time_shares).sum(
            axis=1
        )
        self.weights = whole_weights(mean / mean.max())
        # Each node's turns are spread evenly over the cycle.
        due = np.concatenate(
            [(np.arange(weight) + 0.5) / max(weight, 1) for weight in self.weights]
        )
        self.cycle = np.repeat(np.arange(len(self.weights)) + 1, self.weights)[
            due.argsort(kind="stable")
        ]
        self._rows = self._place = 0

    def action_probabilities(self, states: Ints) -> Floats:
        place = self._place if len(states) == self._rows else 0
        self._rows, self._place = len(states), (place + 1) % len(self.cycle)
        result = np.zeros((len(states), len(self.weights) + 1))
        result[:, self.cycle[place]] = 1
        return result


def whole_weights(weights: Floats) -> Ints:
    for heaviest in range(1, _HEAVIEST + 1):
        whole = np.rint(heaviest * weights)
        if np.allclose(whole, heaviest * weights, rtol=_WEIGHT_ERROR, atol=0):
            break
    return whole.astype(np.int64)
