"""A node on its own, as a Markov chain of the regime z and its job count i.

Time is counted in mean gaps between arrivals, so a long-run cost rate is a cost per job.
"""

from typing import Any, NamedTuple

import numpy as np

from cloudroute_env.model.context_arrays import generator
from cloudroute_env.model.instance import Instance, context_arrays, queues
from cloudroute_env.model.modulated_queue import NodeRates, modulated_rates
from cloudroute_env.model.queue import TIE, Queue, mode
from cloudroute_env.model.states import require_entries
from cloudroute_env.support import Bools, Floats, kernel

from .banded import band_distribution, relative_values

_MOST_IMPROVEMENTS = 200
_FORGOTTEN = 1e-16  # What is left, lower down, of the error from cutting off an unlimited node.


class Admission(NamedTuple):
    """What becomes of a node under one rule for taking jobs."""

    distribution: Floats  # [z, i] The share of the regime's time that is spent with i jobs.
    values: Floats  # [z, i] The bias b, up to a constant for each regime.
    indices: Floats  # [z, j, i] A job's own cost, plus b(z, i + 1) − b(z, i).
    admitted: Floats  # [z, j] The share of all jobs that are of this context and join.
    cost: float  # The refunds and the fees, per job that comes to the whole system.


class NodeChain:
    """Node k + 1 with the given `rates`, which takes no job at the last level that they cover.

    `costs[z, j, i]` is what a job of class j costs if it joins, and `is_open` says where it can.
    `holding[z, i]` is a further cost per unit of time.
    """

    def __init__(self, instance: Instance, k: int, rates: NodeRates) -> None:
        _require_band(instance, rates.deaths.shape[1] - 1)
        self.arrays = arrays = context_arrays(instance)
        self.deaths, self.abandonment = rates.deaths / instance.arrival_rate, rates.abandonment
        self.switching = arrays.switching / instance.arrival_rate
        self.arrivals = np.outer(arrays.arrivals, arrays.shares)[..., None]
        self.costs = arrays.joining_costs(k, rates.abandonment[:, :-1], closed=0.0)
        self.is_open = arrays.allowed[None, :, k, None]
        self.holding = np.zeros(self.deaths.shape)

    def _band(self, sent: Any) -> Floats:
        joins = np.broadcast_to(self.arrivals * sent * self.is_open, self.costs.shape).sum(axis=1)
        return _band(joins, self.deaths, self.switching)

    def distribution(self, sent: Any) -> Floats:
        """`Admission.distribution`, if the share `sent[z, j, i]` of the jobs is sent here."""
        distribution = band_distribution(self._band(sent)).reshape(self.deaths.shape[::-1]).T
        return distribution / distribution.sum(axis=1, keepdims=True)

    def values(self, sent: Any, distribution: Floats, costs: Floats) -> Floats:
        """[z, i] The sum to come of the `costs[z, i]`, less their mean in each regime."""
        joint, killing = distribution.T * self.arrays.time_shares, np.zeros(len(distribution))
        return relative_values(self._band(sent), joint, costs.T, killing).T

    def under(self, sent: Any, multiplier: Floats) -> Admission:
        """If the share `sent[z, j, i]` comes, and a job that joins earns `multiplier[z, j]`."""
        joins, distribution = self.arrivals * sent * self.is_open, self.distribution(sent)
        net = self.holding.copy()
        net[:, :-1] += (joins * (self.costs - multiplier[..., None])).sum(axis=1)
        values = self.values(sent, distribution, net)
        joint = distribution * self.arrays.time_shares[:, None]
        flows = joins * joint[:, None, :-1]
        cost = (flows * self.costs).sum() + (joint * self.holding).sum()
        indices = np.where(self.is_open, self.costs + np.diff(values)[:, None], np.inf)
        return Admission(distribution, values, indices, flows.sum(axis=2), float(cost))

    def optimal_admission(self, multiplier: Floats, start: Admission | None = None) -> Admission:
        """If the node is offered every job and admits those that pay best: policy iteration."""
        limits, margin = multiplier[..., None], TIE * self.arrays.unit
        taken: Bools = (self.costs if start is None else start.indices) < limits - margin
        for _ in range(_MOST_IMPROVEMENTS):
            found = self.under(taken, multiplier)
            better = found.indices < limits + np.where(taken, margin, -margin)
            if np.array_equal(better & self.is_open, taken & self.is_open):
                break
            taken = better
        return found

    def residuals(self, found: Admission, multiplier: Floats) -> Floats:
        """[z, i] Those of the equation for the best admission, at the values that were `found`."""
        result = self.holding + generator(self.switching) @ found.values
        result[:, 1:] -= self.deaths[:, 1:] * np.diff(found.values)
        gains = np.minimum(found.indices - multiplier[..., None], 0)
        result[:, :-1] += (self.arrivals * gains).sum(axis=1)
        return result

    def least_cost(self, residuals: Floats) -> float:
        """The net cost that no rule of admission can go below, however good the values were."""
        return float((self.arrays.time_shares * residuals.min(axis=1)).sum())


def _require_band(instance: Instance, top: int) -> None:
    regimes = context_arrays(instance).shape[0]
    require_entries(instance, (top + 1) * regimes * (2 * regimes + 1), "the chain of one node")


@kernel
def _band(joins: Floats, deaths: Floats, switching: Floats) -> Floats:
    """For the states in the order of their job counts, with the regimes side by side."""
    regimes, levels = deaths.shape
    band = np.zeros((levels * regimes, 2 * regimes + 1))
    for i in range(levels):
        for z in range(regimes):
            row = band[i * regimes + z]
            row[0], row[-1] = deaths[z, i], joins[z, i] if i + 1 < levels else 0.0
            for y in range(regimes):
                row[regimes + y - z] = switching[z, y]
    return band


def node_chains(instance: Instance) -> list[NodeChain]:
    """Each node, up to its capacity."""
    _require_band(instance, max(instance.capacities))
    nodes = enumerate(zip(queues(instance), instance.capacities, strict=True))
    arrays = context_arrays(instance)
    return [NodeChain(instance, k, modulated_rates(q, arrays, k, top)) for k, (q, top) in nodes]


def unlimited_chain(instance: Instance, k: int, queue: Queue, rates: Floats) -> NodeChain:
    """Node k + 1, cut off so high up that below its capacity it acts like an unlimited one.

    That holds for as long as it gets at most the `rates` of jobs in the regimes.
    """
    arrays = context_arrays(instance)
    regimes = zip(queue.service_rate * arrays.speeds[:, k], rates, strict=True)
    modes = [int(mode(queue._replace(service_rate=mu), r)) + 1 for mu, r in regimes if r]
    top = max(instance.capacities[k], queue.servers, *modes)
    # From there on, each further level is reached at most `rate / (rate + θ·levels)` as often.
    rate, weight, levels = rates.max(), 1.0, 0
    while weight > _FORGOTTEN:
        levels += 1
        weight *= rate / (rate + queue.abandonment_rate * levels)
    return NodeChain(instance, k, modulated_rates(queue, arrays, k, top + levels))
