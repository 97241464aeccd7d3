"""What the generalist is told about an instance. No feature has a unit.

A place is a kind of node with a job count, in one context. It is described by the job, the node,
the whole system, and four indices that need no search. Each total number of jobs is described
too, with the index of the pooled queue. Money is counted in the mean price of a job.
"""

import copy
from typing import Any, NamedTuple

import numpy as np

from cloudroute_baselines.oracle.bounds import pooled_chain
from cloudroute_baselines.oracle.nodes.node_chain import NodeChain
from cloudroute_baselines.policies.whittle_index import whittle_index
from cloudroute_env.model.context_arrays import generator
from cloudroute_env.model.instance import (
    Instance,
    context_arrays,
    identical_nodes,
    queues,
    throughput,
    title,
    with_capacities,
)
from cloudroute_env.model.modulated_queue import modulated_rates, most_worth_holding
from cloudroute_env.model.queue import TIE, Queue
from cloudroute_env.model.states import TooLargeError, contexts_of
from cloudroute_env.support import Array, Floats, Floats32, Ints

PLACE_FEATURES, TOTAL_FEATURES = 76, 44
NEVER = 1e6  # The cost of a place that no good policy takes.
_MOST_NODES, _MOST_PLACES = 1000, 200_000
_OWN_WAITING, _SHARED_WAITING = 30, 2000  # No queue gets more than one and its share of the other.
_BALANCING_ROUNDS = 4
_SLOWEST = 1e-3  # It stands for the speed 0 where a formula needs a rate.


class PlaceLayout(NamedTuple):
    """Node k + 1 is taken to hold at most `tops[k]` jobs, and gets no job beyond those."""

    tops: Ints
    firsts: Ints
    places: int  # In each context, like `totals`.
    totals: int


class Features(NamedTuple):
    layout: PlaceLayout
    places: Floats32
    totals: Floats32
    costs: Floats32  # Of each place: the job's expected refund and fee, less that of outsourcing.
    shares: Floats32  # Of each place: its node's share of what all servers can handle.


def rows_of(instance: Instance, layout: PlaceLayout, states: Array) -> tuple[Ints, Ints]:
    """In each state, the row of each node's place, and that of the total."""
    jobs = np.minimum(states[:, : len(layout.tops)], layout.tops).astype(np.int64)
    contexts = contexts_of(instance, states)
    places = contexts[:, None] * layout.places + layout.firsts + jobs
    return places, contexts * layout.totals + jobs.sum(axis=1)


def useful_capacities(instance: Instance) -> list[int]:
    """It refuses an instance that has too many places to describe."""
    arrays, opening = context_arrays(instance), f"the generalist cannot describe {title(instance)}"
    if (count := len(instance.nodes)) > _MOST_NODES:
        raise TooLargeError(f"{opening}: it has {count:,} nodes, over the limit of {_MOST_NODES:,}")
    work, tops = throughput(instance.nodes), []
    for k, (queue, node) in enumerate(zip(queues(instance), instance.nodes, strict=True)):
        waiting = _OWN_WAITING + int(_SHARED_WAITING * throughput([node]) / work)
        limit = min(instance.capacities[k], node.servers + waiting)
        tops.append(max(most_worth_holding(queue, arrays, k, limit), node.servers))
    if (places := sum(tops) * arrays.flows.size) > _MOST_PLACES:
        raise TooLargeError(
            f"{opening}: the capacities that are worth using, times the classes and the regimes, "
            f"add up to {places:,}, over the limit of {_MOST_PLACES:,}"
        )
    return tops


def _log(values: Any, least: float = 1e-3, most: float = 1e3) -> Any:
    return np.log(np.clip(values, least, most)) / 2


def _money(values: Any) -> list[Any]:
    """On a linear scale, and on one that tells small amounts apart."""
    return [2 * np.clip(values, -1, 3), np.arcsinh(np.clip(values, -1, 30) / 0.004) / 3 - 1]


def _ahead(beyond: Any, servers: Any) -> list[Any]:
    """From how many jobs there would be `beyond` the servers, if the job joined."""
    spread = beyond / np.sqrt(servers)
    return [
        2.0 * (beyond > 0) - 1,
        2 * np.minimum(1 + beyond / servers, 1) - 1,
        np.tanh(spread),
        np.arcsinh(spread) / 2,
        2 / (1 + np.maximum(-beyond, 0)) - 1,
        2 / (1 + np.maximum(beyond, 0)) - 1,
    ]


def _table(columns: list[Any], shape: tuple[int, ...]) -> Floats32:
    """[context, job count, feature]"""
    table = np.empty((len(columns), *shape), np.float32)
    for row, column in zip(table, columns, strict=True):
        row[:] = column
    return table.reshape(len(columns), -1, shape[-1]).transpose(1, 2, 0)


def _to_the_top(values: Floats) -> Floats:
    """A node that is full keeps the figure of its last place."""
    return np.concatenate([values, values[..., -1:]], axis=-1)


class _System:
    """Arrays have the axes regime, class and job count, or else their own name says the axis."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.arrays = instance, (arrays := context_arrays(instance))
        self.price, self.queues = arrays.mean_price, queues(instance)
        self.servers, rates = np.array([queue[:2] for queue in self.queues]).T
        self.rates_by_node = rates * np.maximum(arrays.speeds, _SLOWEST)
        self.work_by_node = self.servers * self.rates_by_node
        mean_work = arrays.time_shares @ self.work_by_node
        self.shares, self.rate = mean_work / mean_work.sum(), mean_work.sum() / self.servers.sum()
        self.arrivals = instance.arrival_rate * arrays.arrivals
        self.outsourcing = arrays.outsourcing / self.price
        # Each gives the mean over the regimes to come, for about one stay or one deadline.
        moves, theta = generator(arrays.switching), instance.abandonment_rate
        self._futures = [
            np.linalg.inv(np.eye(len(moves)) - moves / rate) for rate in (self.rate + theta, theta)
        ]
        self.split, self.loads_by_node = self._even_split()
        self.common = self._common()

    def _even_split(self) -> tuple[Floats, Floats]:
        """[z, j, k] The shares that about even out the loads [z, k], where classes allow that."""
        odds, arrays = self.work_by_node, self.arrays
        for _ in range(_BALANCING_ROUNDS):
            split = odds[:, None] * arrays.allowed
            split /= split.sum(axis=2, keepdims=True)
            loads = arrays.shares @ split / self.work_by_node
            odds = odds / np.maximum(loads / loads.max(axis=1, keepdims=True), 0.1)
        return split, loads * self.arrivals[:, None]

    def _soon(self, by_regime: Floats) -> list[Floats]:
        return [(future @ by_regime)[:, None, None] for future in self._futures]

    def _common(self) -> list[Any]:
        instance, arrays, servers = self.instance, self.arrays, self.servers.sum()
        theta, is_des = instance.abandonment_rate, instance.deadline == "des"
        work, costs = self.work_by_node.sum(axis=1), self.outsourcing
        loads = (self.arrivals / (work + is_des * theta * servers)).clip(max=10)
        leaving, mean_costs = arrays.switching.sum(axis=1), costs @ arrays.shares
        speeds = np.log(self.rates_by_node / self.rate)
        by_regime = [
            *_money(mean_costs),
            *(_money(costs.min(axis=1))[1], _money(costs.max(axis=1))[1]),
            _log(self.arrivals / work, 0.1, 10) * 4,
            _log(loads, 0.1, 10) * 4,
            np.tanh((loads - 1) * np.sqrt(servers) / 2),
            leaving / (leaving + self.rate),
            leaving / (leaving + theta),
            np.sqrt(leaving / (leaving + instance.arrival_rate)),
            speeds @ self.shares,
            np.sqrt((speeds - (speeds @ self.shares)[:, None]) ** 2 @ self.shares),
        ]
        return [
            *_money(costs[..., None]),
            _log(arrays.prices / self.price)[:, None] * 2,
            arrays.shares[:, None],
            (arrays.allowed @ self.shares)[:, None],
            *(each[:, None, None] for each in by_regime),
            *(_log(soon, 0.1, 10) * 4 for soon in self._soon(loads)),
            *(_money(soon)[1] for soon in self._soon(mean_costs)),
            _money((arrays.flows * costs).sum())[1],
            _log(instance.arrival_rate / (self.rate * servers), 0.1, 10) * 4,
            _log(servers, most=400) - 1.5,
            2 / np.sqrt(len(self.servers)) - 1,
            _log(theta / self.rate, 0.003, 10) + 0.5,
            _log(theta / instance.arrival_rate, 1e-4, 10) + 2,
            2.0 * is_des - 1,
            4 * (1 - arrays.shares @ arrays.allowed @ self.shares),
        ]

    def _indices(self, k: int, chain: NodeChain, queue: Queue) -> list[Floats]:
        """If the node gets its share, or picks from all jobs or from some, and Whittle's index."""
        arrays, top, sent = self.arrays, self.instance.capacities[k], self.split[..., k, None]
        admitted = sent / np.maximum(self.loads_by_node[:, k], 1)[:, None, None]
        choosy = copy.copy(chain)
        choosy.arrivals = chain.arrivals * (sent + (1 - sent) / (1 + len(self.servers)))
        found = [chain.under(admitted, arrays.outsourcing).indices]
        found += [each.optimal_admission(arrays.outsourcing).indices for each in (chain, choosy)]
        others = max(1 - 2 / len(self.servers), 0) * (1 - self.shares[k])
        rates = self.arrivals - others * np.minimum(self.arrivals, self.work_by_node.sum(axis=1))
        frozen = [
            whittle_index(queue._replace(service_rate=float(speed)), top, rate)
            for speed, rate in zip(self.rates_by_node[:, k], rates, strict=True)
        ]
        harm = [np.where(chain.is_open, x - chain.costs, 0) / self.price for x in found]
        return [*harm, np.array(frozen)[:, None] - chain.abandonment[:, None, :-1]]

    def node(self, k: int, count: int, capacity: int) -> tuple[Floats32, Floats]:
        """The features and the costs of the places of node k + 1, of which there are `count`."""
        arrays, queue, top = self.arrays, self.queues[k], self.instance.capacities[k]
        chain = NodeChain(self.instance, k, modulated_rates(queue, arrays, k, top))
        jobs, own = np.arange(top + 1), _to_the_top(chain.costs) / self.price
        costs, rates = own - self.outsourcing[..., None], self.rates_by_node[:, k]
        is_open = chain.is_open & (jobs < top) & (costs < -TIE)
        customers, fees = arrays.shares * arrays.allowed[:, k], arrays.fees[:, k] / self.price
        sent = arrays.shares * self.split[..., k]
        faster = (self.work_by_node * (self.rates_by_node > rates[:, None])).sum(axis=1)
        by_regime = [
            _log(rates / self.rate, 0.02, 50) * 2,
            _log(rates / queue.abandonment_rate, 0.03, 300) - 0.5,
            np.minimum(arrays.speeds[:, k] / (arrays.time_shares @ arrays.speeds[:, k]), 2) - 1,
            2 * faster / self.work_by_node.sum(axis=1) - 1,
            _money(self.outsourcing @ customers / (customers.sum() or 1))[1],
            _money((self.outsourcing * sent).sum(axis=1) / sent.sum(axis=1).clip(1e-9))[1],
            _log(self.loads_by_node[:, k], 0.1, 10) * 4,
        ]
        harms = map(_to_the_top, self._indices(k, chain, queue))
        columns = [
            *self.common,
            *(each[:, None, None] for each in by_regime),
            *(_log(soon / self.rate, 0.02, 50) * 2 for soon in self._soon(rates)),
            _log(self._soon(self.loads_by_node[:, k].clip(max=10))[0], 0.1, 10) * 4,
            2 * self.split[..., k, None] - 1,
            *(_log(queue.servers, most=100) - 0.7, 2 / queue.servers - 1),
            *(_log(self.shares[k], 0.005) + 0.7, 2 * self.shares[k] - 1),
            *(2 * count * self.shares[k] - 1, 2 / count - 1),
            *(2 * customers.sum() - 1, 5 * np.minimum(customers @ fees, 1)),
            *(5 * fees[:, None].clip(max=1), 2.0 * chain.is_open - 1, 2.0 * is_open - 1),
            *_ahead(jobs + 1 - queue.servers, queue.servers),
            *(2 / (1 + capacity - jobs), 2 / (1 + capacity - queue.servers), 2 / (1 + jobs)),
            *_money(own),
            *_money(chain.abandonment[:, None]),
            _money(-costs)[1],
            *(column for harm in harms for column in _money(harm)),
            *(_money(self.outsourcing[..., None] * (1 - chain.abandonment[:, None]))[1:]),
            np.tanh((jobs + 1 - queue.servers).clip(0) / self._queue_unit(self.shares[k])),
            np.tanh(jobs * self.shares[k] / queue.servers),
        ]
        return _table(columns, own.shape), np.where(is_open, costs, NEVER)

    def _queue_unit(self, share: float) -> float:
        """About the standard deviation of a queue with this `share` of the jobs."""
        return 2 * np.sqrt(share * self.instance.arrival_rate / self.instance.abandonment_rate)

    def totals(self) -> Floats32:
        chain, servers = pooled_chain(self.instance), self.servers.sum()
        indices = chain.optimal_admission(self.arrays.outsourcing).indices
        index, own = (_to_the_top(x) / self.price for x in (indices, chain.costs))
        jobs = np.arange(index.shape[-1])
        columns = [
            *self.common,
            *_ahead(jobs + 1 - servers, servers),
            *_money(index - own),
            *_money(own),
            np.tanh(20 * (index - self.outsourcing[..., None])),
            np.tanh((jobs + 1 - servers).clip(0) / self._queue_unit(1)),
            2 / (1 + jobs[-1] - jobs),
            2 * (jobs - servers).clip(0) / max(jobs[-1] - servers, 1) - 1,
            _log((jobs[-1] - servers + 1) / self._queue_unit(1), 0.03, 30),
        ]
        return _table(columns, index.shape)


def features_of(instance: Instance) -> Features:
    """Identical nodes share their places."""
    tops, groups = np.array(useful_capacities(instance)), identical_nodes(instance)
    system, firsts = _System(with_capacities(instance, tops.tolist())), np.zeros_like(tops)
    tables, costs, shares = [], [], list[float]()
    for k, *others in groups:
        table, own = system.node(k, 1 + len(others), instance.capacities[k])
        tables.append(table)
        costs.append(own)
        firsts[[k, *others]] = len(shares)
        shares += [system.shares[k]] * (tops[k] + 1)
    places, totals = np.concatenate(tables, axis=1), system.totals()
    return Features(
        PlaceLayout(tops, firsts, len(shares), totals.shape[1]),
        places.reshape(-1, places.shape[2]),
        totals.reshape(-1, totals.shape[2]),
        np.concatenate(costs, axis=2).ravel().astype(np.float32),
        np.tile(np.array(shares, np.float32), len(places)),
    )
