"""The Lagrangian relaxation, in which the nodes no longer have to share the jobs.

Each node is offered the whole stream, and is paid r[z, j] for every job that it admits. For any r
from 0 to the outsourcing cost, the mean of r over all jobs plus the nodes' least net costs is a
lower bound on the cost per job. It is concave and piecewise linear in r. Every rule of admission
that a node has shown gives a plane above its part, and Kelley's method climbs to the top of those.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.support import Floats, task

from .node_chain import Admission, NodeChain, node_chains

_MOST_ROUNDS = 300
_CLOSE_ENOUGH = 1e-9
_MOST_GROUPS = 8  # More nodes than this share their planes, which keeps the program small.
_FIRST_STEP = 0.25  # How far the multiplier may move from the best so far, as a share of its range.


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
