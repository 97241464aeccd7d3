"""The generalist as a policy, and the kernels by which it acts.

Their long loops take their lengths from arrays. Numba unrolls a loop of constant length into scalar
code, which is several times slower than the vector code that it makes otherwise.
"""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cloudroute_baselines.agent import Policy
from cloudroute_env.model.files import InstanceLike
from cloudroute_env.model.instance import identical_nodes
from cloudroute_env.model.parts import Groups
from cloudroute_env.model.states import contexts_of
from cloudroute_env.support import Array, Floats, Floats32, Ints, fused, in_place

from .features import features_of
from .network import KEYS, POOLED, Embedded, Weights, embed, read_weights

GENERALIST = "generalist"
WEIGHTS_FILE = Path(__file__).with_name("weights.npz")
_MINUS_ZERO = 1 << 31  # The bits of that float32, as an integer.
_ACTION_BITS = 30


class Scratch(NamedTuple):
    """What is kept of the last state, so that only the nodes that have changed cost any work."""

    rows: Ints
    jobs: Ints  # At each node up to its top, and then in all.
    pooled: Floats  # Sums of float32 values are as good as exact in it, and so do not drift.
    by_node: Floats32  # [entry, node] The keys, and then the costs.
    hidden: Floats32
    query: Floats32
    scores: Floats32


@fused
def take_in(
    tables: Embedded, layout: Any, last: Scratch, context: int, state: Array, k: Any
) -> None:
    """Bring node k + 1 up to date."""
    (tops, firsts, places, _), k = layout, np.uint64(k)
    jobs = min(np.int64(state[k]), tops[k])
    new, old = np.uint64(context * places + firsts[k] + jobs), np.uint64(last.rows[k])
    if new != old:
        for entry in range(len(last.hidden)):
            change = np.float64(tables.vectors[new, entry]) - np.float64(tables.vectors[old, entry])
            last.pooled[entry] += change
        for key in range(KEYS):
            last.by_node[key, k] = tables.keys[new, key]
        last.jobs[-1] += jobs - last.jobs[k]
        last.by_node[KEYS, k], last.rows[k], last.jobs[k] = tables.costs[new], new, jobs


@fused
def best_action(tables: Embedded, layout: Any, last: Scratch, context: int) -> int:
    """That with the lowest of the `node_scores`. Of equal ones it takes the first."""
    own, zero = np.uint64(context * layout[3] + last.jobs[-1]), np.float32(0)
    for entry in range(len(last.hidden)):
        last.hidden[entry] = max(tables.totals[own, entry] + np.float32(last.pooled[entry]), zero)
    for key in range(KEYS):
        value = zero
        for entry in range(len(last.hidden)):
            value += last.hidden[entry] * tables.query[key, entry]
        last.query[key] = value
    for k in range(len(last.scores)):
        score = last.by_node[KEYS, k]
        for key in range(KEYS):
            score += last.query[key] * last.by_node[key, k]
        last.scores[k] = score
    # Numba makes vector code of a maximum of integers, and not of floats. Read as an integer, the
    # lowest negative score is the largest. The action comes off the bits below it, to break ties.
    best = np.int64(_MINUS_ZERO << _ACTION_BITS)
    for k in range(len(last.scores)):
        bits = np.int64(np.float32(last.scores[k]).view(np.uint32))
        best = max(best, (bits << _ACTION_BITS) - (k + 1))
    return int(-best % (1 << _ACTION_BITS))


@in_place
def _mark_best(
    tables: Embedded, layout: Any, last: Scratch, contexts: Ints, states: Ints, chances: Floats
) -> None:
    for row, context in enumerate(contexts):
        for k in range(len(last.rows)):
            take_in(tables, layout, last, context, states[row], k)
        chances[row, best_action(tables, layout, last, context)] = 1


@cache
def shipped_weights() -> Weights:
    return read_weights(WEIGHTS_FILE)


class Generalist(Policy):
    """The network with these `weights`, or else the shipped ones, on one instance."""

    def __init__(
        self, instance: InstanceLike, weights: Weights | None = None, name: str = GENERALIST
    ) -> None:
        super().__init__(name, instance)
        features = features_of(self.instance)
        self.layout, self.tables = features.layout, embed(weights or shipped_weights(), features)

    def for_kernels(self) -> tuple[Embedded, Any, Scratch]:
        """Their first arguments. Before the first state, each node has a row of zeros."""
        nodes, zeros = len(self.instance.nodes), np.zeros((1, POOLED), np.float32)
        vectors = np.concatenate([self.tables.vectors, zeros])
        tables = self.tables._replace(vectors=vectors, query=self.tables.query.T)
        # Whole vectors of eight are quicker, but only a loop of some length runs in vector code.
        width = nodes if nodes < 8 else max(nodes + -nodes % 8, 32)
        shapes = (KEYS + 1, width), POOLED, KEYS, width
        rows, jobs = np.full(nodes, len(vectors) - 1), np.zeros(nodes + 1, np.int64)
        last = Scratch(rows, jobs, np.zeros(POOLED), *(np.zeros(x, np.float32) for x in shapes))
        return Embedded(*map(np.ascontiguousarray, tables)), self.layout[:], last

    def action_probabilities(self, states: Ints) -> Floats:
        chances = np.zeros((len(states), len(self.instance.nodes) + 1))
        states = np.ascontiguousarray(states, np.int64)
        _mark_best(*self.for_kernels(), contexts_of(self.instance, states), states, chances)
        return chances

    def _treats_alike(self, groups: Groups) -> bool:
        return set(map(tuple, groups)) == set(identical_nodes(self.instance))


class Network(NamedTuple):
    """The same for any instance, as the transfer track takes it."""

    weights: Weights | None = None
    name: str = GENERALIST

    def for_instance(self, instance: InstanceLike) -> Generalist:
        return Generalist(instance, *self)
