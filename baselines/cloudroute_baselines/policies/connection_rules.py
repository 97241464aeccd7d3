"""The rules of nginx and HAProxy that go by the open connections.

They follow `ngx_http_upstream_least_conn_module.c`, `ngx_http_upstream_random_module.c` and
`lb_fwlc.c`. Their weights are whole numbers, as in a configuration file, and a full node is one
that has reached its `max_conns` or `maxconn`.
"""

import numpy as np

from cloudroute_baselines.agent import Policy
from cloudroute_env.model.instance import Instance, context_arrays, throughput
from cloudroute_env.model.parts import Groups
from cloudroute_env.support import Floats, Ints, kernel

from .common_rules import TwoChoices, whole_weights
from .index_policy import CLOSED, IndexPolicy

DRAWS = 21  # If so many find no two nodes with room, nginx falls back on round robin.


def typed_weights(instance: Instance) -> Ints:
    """[k] Those of the nodes at full speed."""
    work = np.array([throughput([node]) for node in instance.nodes])
    return np.maximum(whole_weights(work / work.max()), 1)


def present_weights(instance: Instance) -> Floats:
    """[k, z, 1, 1] The typed weights at each regime's speeds."""
    return (context_arrays(instance).speeds * typed_weights(instance)).T[..., None, None]


def connection_indices(instance: Instance, counts_new_job: bool) -> list[Floats]:
    """For nginx i / w. For HAProxy (i + 1) / w, except that an idle node comes first."""
    indices = []
    for capacity, weight in zip(instance.capacities, present_weights(instance), strict=True):
        jobs = np.arange(capacity)
        load = (jobs + counts_new_job * (jobs > 0)) / np.where(weight > 0, weight, 1)
        indices.append(np.where(weight > 0, load, np.inf))
    return indices


class LeastConn(Policy):
    """Takes the best node by `ranking`, and shares the jobs among tied ones by their `weights`.

    nginx gives those turns, which needs a memory. Here they are drawn.
    """

    def __init__(self, name: str, ranking: IndexPolicy, seed: int | None = None) -> None:
        super().__init__(name, ranking.instance, seed)
        self.ranking, self.weights = ranking, typed_weights(ranking.instance)

    def _treats_alike(self, groups: Groups) -> bool:
        return self.ranking._treats_alike(groups)

    def action_probabilities(self, states: Ints) -> Floats:
        odds = self.ranking.action_probabilities(states) * np.append(1, self.weights)
        return odds / odds.sum(axis=1, keepdims=True)


class RandomTwo(TwoChoices):
    """Draws nodes by weight until it has two different ones with room, and takes the better one.

    A tie goes to the second. If `DRAWS` are not enough, it takes any node with room, by weight.
    """

    def _among(self, ranks: Ints, shares: Floats) -> Floats:
        return _better_of_distinct(ranks, shares)


@kernel
def _pair_odds(share: float, missing: float) -> float:
    """The chance that a node is the first of a whole pair, over the share of the possible seconds.

    A draw meets this node with the chance `share`, and one without room with the chance `missing`.
    """
    has_none, has_this, total = 1.0, 0.0, 0.0
    for _ in range(DRAWS - 1):
        has_none, has_this = has_none * missing, has_this * (missing + share) + has_none * share
        total += has_this
    return total


@kernel
def _better_of_distinct(ranks: Ints, chances: Floats) -> Floats:
    """A node wins as the first if the second is worse, and as the second unless it is worse."""
    result = np.zeros((len(ranks), ranks.shape[1] + 1))
    for row in range(len(ranks)):
        shares = chances[row] * (ranks[row] != CLOSED)
        room = shares.sum()
        if room == 0:
            result[row, 0] = 1
            continue
        odds = np.array([_pair_odds(share, max(1 - room, 0.0)) for share in shares])
        fallback = max(1 - (odds * (room - shares)).sum(), 0.0) / room
        order, end, worse, no_better = np.argsort(ranks[row]), len(shares), 0.0, 0.0
        while end:
            rank, start, tied = ranks[row, order[end - 1]], end, 0.0
            while start and ranks[row, order[start - 1]] == rank:
                start -= 1
                tied += shares[order[start]]
                no_better += odds[order[start]]
            for k in order[start:end]:
                result[row, k + 1] = odds[k] * worse + shares[k] * (no_better - odds[k] + fallback)
            worse, end = worse + tied, start
    return result
