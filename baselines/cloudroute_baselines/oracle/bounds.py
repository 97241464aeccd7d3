"""Two upper bounds on the profit, at any size. Both are exact for one node.

The Lagrangian bound. Let a policy send jobs to node k at the rate a_k, and lose them there at the
rate l_k. The nodes cannot take more jobs than arrive, so for any multiplier r from 0 to C its cost
rate is

    Σ_k l_k + C·(λ − Σ_k a_k)  ≥  r·λ + Σ_k (l_k − r·a_k).

Each term of the last sum is the net cost of one node that is offered all the jobs, and is paid r
for each that it takes. Such a node does best under some threshold. The sum of those least costs is
concave in r, and its maximum gives the bound. With classes or regimes, each context has its own r.

The pooling bound. Let jobs move between nodes at any time, which can only help. All times are
exponential, so the state is then just the total number of jobs. One more job costs between 0 and 1
in the long run, so it is best to serve as fast and to expose as few jobs as possible. Both happen
when the jobs sit at the fastest servers. That leaves one queue, whose best threshold gives the
bound. With classes, its jobs pay their lowest fee and are refunded the lowest price. Real nodes
finish no more jobs and lose no fewer, so that queue's values imply a least cost rate for them.

With a multiplier r[z, j] for each context, the Lagrangian bound is concave and piecewise linear in
r. Every rule of admission that a node has shown gives a plane above its part, and Kelley's method
climbs to the top of those.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import Instance, context_arrays, is_plain, queues
from cloudroute_env.model.modulated_queue import NodeRates
from cloudroute_env.model.queue import death_rate, loss_rate
from cloudroute_env.support import Floats, task

from .nodes.node_chain import Admission, NodeChain, node_chains

_MOST_ROUNDS = 300
_CLOSE_ENOUGH = 1e-9
_MOST_GROUPS = 8  # More nodes than this share their planes, which keeps the program small.
_FIRST_STEP = 0.25  # How far the multiplier may move from the best so far, as a share of its range.


def _under_thresholds(arrival_rate: float, loss: Floats, death: Floats) -> tuple[Floats, Floats]:
    """A birth-death queue's loss rate and admitted rate, if it admits up to 0, 1, 2, … jobs.

    `loss` and `death` are its rates with 1, 2, … jobs.
    """
    logs = np.log(arrival_rate / death).cumsum()
    totals = np.logaddexp.accumulate(np.append(0.0, logs))[1:]
    with np.errstate(divide="ignore"):
        sums = np.logaddexp.accumulate(logs + np.log([loss, death]), axis=1)
    lost, admitted = np.pad(np.exp(sums - totals), [(0, 0), (1, 0)])
    return lost, admitted


def lagrangian_bound(instance: Instance) -> float:
    """Each node faces the whole stream alone, and is paid r for every job that it admits."""
    cost = _plain_relaxation(instance)[0] if is_plain(instance) else relax(instance).cost
    return context_arrays(instance).mean_price - cost


def lagrange_multipliers(instance: Instance) -> Floats:
    """The r of that bound, by regime and class."""
    return (
        np.array([[_plain_relaxation(instance)[1]]])
        if is_plain(instance)
        else relax(instance).multiplier
    )


def _plain_relaxation(instance: Instance) -> tuple[float, float]:
    """The cost and the multiplier of `relax`. With one context, thresholds give them far sooner."""
    rate = instance.arrival_rate
    nodes = []
    for queue, capacity in zip(queues(instance), instance.capacities, strict=True):
        jobs = np.arange(1, capacity + 1)
        nodes.append(_under_thresholds(rate, loss_rate(queue, jobs), death_rate(queue, jobs)))
    lost, admitted = (np.concatenate(column) for column in zip(*nodes, strict=True))
    starts = np.cumsum([0, *instance.capacities[:-1]]) + np.arange(len(nodes))

    def cost(multiplier: float) -> float:
        return multiplier + np.minimum.reduceat(lost - multiplier * admitted, starts).sum() / rate

    # Every r gives a bound. The cost is concave in r, and has a kink at its maximum.
    low, high = 0.0, instance.outsourcing_cost
    for _ in range(80):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (left, high) if cost(left) < cost(right) else (low, right)
    return float(cost(high)), high


class PooledQueue(NamedTuple):
    """All nodes as one queue, in which the jobs always sit at the fastest servers."""

    loss: Floats  # The loss rate with 1, 2, … jobs.
    death: Floats
    costs: Floats  # The cost per job, if it admits up to 0, 1, 2, … jobs.


def _losses(instance: Instance) -> Floats:
    """The pooled queue's loss rate with 0, 1, … jobs."""
    nodes = queues(instance)
    pooled = nodes[0]._replace(protected=sum(queue.protected for queue in nodes))
    return loss_rate(pooled, np.arange(sum(instance.capacities) + 1))


def _deaths(instance: Instance) -> Floats:
    """Its death rate, by regime and job count."""
    servers, rates = zip(
        *((node.servers, node.service_rate) for node in instance.nodes), strict=True
    )
    speeds = -np.sort(-np.repeat(context_arrays(instance).speeds * rates, servers, axis=1))
    served, losses = np.pad(speeds.cumsum(axis=1), [(0, 0), (1, 0)]), _losses(instance)
    return losses + served[:, np.minimum(np.arange(len(losses)), sum(servers))]


def _least_fees(instance: Instance) -> Floats:
    arrays = context_arrays(instance)
    return np.where(arrays.allowed, arrays.fees, np.inf).min(axis=1, keepdims=True)


def pooled_chain(instance: Instance) -> NodeChain:
    """The pooled queue with classes and regimes. A job's risk is as if its regime were to last."""
    deaths, losses = _deaths(instance), _losses(instance)
    risks = np.roll(losses / np.maximum(deaths, 1e-300), -1, axis=1)
    chain = NodeChain(instance, 0, NodeRates(deaths, risks))
    chain.costs = context_arrays(instance).prices[:, None] * risks[:, None, :-1] + _least_fees(
        instance
    )
    chain.is_open = np.ones_like(chain.is_open)
    return chain


def pooled_queue(instance: Instance) -> PooledQueue:
    """For the paper's model."""
    loss, death, rate = _losses(instance)[1:], _deaths(instance)[0, 1:], instance.arrival_rate
    lost, admitted = _under_thresholds(rate, loss, death)
    return PooledQueue(loss, death, (lost + instance.outsourcing_cost * (rate - admitted)) / rate)


def pooled_bound(instance: Instance) -> float:
    """Jobs may change nodes at any time, which can only help."""
    if is_plain(instance):
        return float(1 - pooled_queue(instance).costs.min())
    arrays, chain, losses = context_arrays(instance), pooled_chain(instance), _losses(instance)
    refund, most = arrays.prices.min(), np.arange(len(losses)) * instance.abandonment_rate
    chain.costs[:] = _least_fees(instance)
    chain.holding[:] = refund * losses / instance.arrival_rate
    found = chain.optimal_admission(arrays.outsourcing)
    residuals, steps = chain.residuals(found, arrays.outsourcing), np.diff(found.values)
    # The real nodes lose more jobs and finish fewer. Where that would pay, it has to be allowed.
    residuals[:, 1:] += np.minimum(refund - steps, 0) * (most - losses)[1:] / instance.arrival_rate
    residuals[:, 1:] += (
        np.minimum(steps, 0) * (chain.deaths - losses / instance.arrival_rate)[:, 1:]
    )
    outsourcing = float((arrays.flows * arrays.outsourcing).sum())
    return arrays.mean_price - outsourcing - chain.least_cost(residuals)


def upper_bound(instance: InstanceLike) -> float:
    """Return a profit per job that no policy exceeds, for an instance of any size.

    It is the lower of a Lagrangian and a pooling bound; see docs/fleets.md. It takes time about
    linear in the number of nodes, and for one node it is the optimum.

    Args:
        instance: A name, a file, a dict or an `Instance`.

    Examples:
        >>> from cloudroute_baselines import solve, upper_bound
        >>> solve("tiny").profit <= upper_bound("tiny") <= 1
        True
    """
    instance = load_instance(instance)
    return min(
        lagrangian_bound(instance), pooled_bound(instance), context_arrays(instance).mean_price
    )


class Relaxation(NamedTuple):
    cost: float  # The bound.
    multiplier: Floats
    nodes: list[Admission]


def _at(chains: list[NodeChain], multiplier: Floats, last: Relaxation | None) -> Relaxation:
    nodes = [
        chain.optimal_admission(multiplier, last and last.nodes[k])
        for k, chain in enumerate(chains)
    ]
    parts = zip(chains, nodes, strict=True)
    net = sum(chain.least_cost(chain.residuals(node, multiplier)) for chain, node in parts)
    return Relaxation(float((chains[0].arrays.flows * multiplier).sum() + net), multiplier, nodes)


@lru_cache(maxsize=4)
def relax(instance: Instance) -> Relaxation:
    """The relaxation at the multiplier that gives the best bound."""
    from scipy.optimize import linprog

    arrays, chains = context_arrays(instance), node_chains(instance)
    unit, highest = arrays.unit, arrays.outsourcing.ravel()
    # No job costs more than its own price, its fee and the price of one other that it pushes out.
    span = np.minimum(highest, 2 * arrays.prices.max() + arrays.fees.max())
    groups = np.arange(len(chains)) % _MOST_GROUPS == np.arange(_MOST_GROUPS)[: len(chains), None]
    objective = -np.append(arrays.flows, np.ones(len(groups)))
    planes, heights, step = [], [], _FIRST_STEP
    with task(f"finding the Lagrangian prices for {len(chains):,} nodes"):
        best = last = _at(chains, span.reshape(arrays.shape) / 2, None)
        for _ in range(_MOST_ROUNDS):
            admitted = groups @ np.array([node.admitted.ravel() for node in last.nodes])
            planes.append(np.hstack([admitted, np.eye(len(groups))]))
            heights.append(groups @ np.array([node.cost for node in last.nodes]) / unit)
            box = (
                np.clip(best.multiplier.ravel() + np.outer([-step, step], span), 0, highest).T
                / unit
            )
            bounds = [*box, *[(None, None)] * len(groups)]
            top = linprog(objective, np.vstack(planes), np.concatenate(heights), bounds=bounds)
            if top.status or (promised := -top.fun * unit - best.cost) < _CLOSE_ENOUGH * unit:
                break
            multiplier = np.clip(top.x[: len(span)] * unit, 0, highest).reshape(arrays.shape)
            last = _at(chains, multiplier, best)
            gained = (last.cost - best.cost) / promised
            step *= 2 if gained > 0.75 else 0.7 if gained < -0.5 else 1
            best = last if gained > 0 else best
    return best
