"""The value of a policy that ignores the state, found one node at a time.

What such a policy sends to a node does not depend on the other nodes. So each node is a small chain
of its own, and a job that finds it full or closed is outsourced.
"""

from collections.abc import Iterator

import numpy as np

from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.model.states import require_entries
from cloudroute_env.support import Bools, Floats, Ints, task

from .nodes.node_chain import NodeChain, node_chains
from .policy_evaluation import Outcomes

_NEGLIGIBLE = 1e-25  # Taking turns reaches no level that a random split is this unlikely to reach,
_SLACK = 4  # give or take a few jobs.


def _outcomes(instance: Instance, sent: list[tuple[NodeChain, Floats]]) -> Outcomes:
    """With each node comes the share [z, j, i] of a context's jobs that it gets with i present."""
    arrays = context_arrays(instance)
    joined, abandoned, costs = np.zeros((3, *arrays.shape))
    for chain, shares in sent:
        joining = shares[..., :-1] * chain.is_open
        joined += joining.sum(axis=2)
        abandoned += (joining * chain.abandonment[:, None, :-1]).sum(axis=2)
        costs += (joining * chain.costs).sum(axis=2)
    outsourced, weights = (1 - joined).clip(0), arrays.flows.sum(axis=1, keepdims=True)
    parts = outsourced, abandoned, costs + outsourced * arrays.outsourcing
    return Outcomes(*((weights * part).sum(axis=0) for part in parts))


def _fed(instance: Instance, split: Floats) -> Iterator[tuple[NodeChain, Floats]]:
    shares = np.broadcast_to(split, (*context_arrays(instance).shape, split.shape[-1]))
    return zip(node_chains(instance), np.moveaxis(shares, 2, 0)[1:, ..., None], strict=True)


def chances_of_full(instance: Instance, split: Floats) -> Floats:
    """For each node under that `split`, in the regime in which it is most often full."""
    return np.array([chain.distribution(s)[:, -1].max() for chain, s in _fed(instance, split)])


def outcomes_of_split(instance: Instance, split: Floats) -> Outcomes:
    """For the policy that takes the action a with the probability `split[..., a]`."""
    nodes = _fed(instance, split)
    return _outcomes(instance, [(chain, s * chain.distribution(s)[:, None]) for chain, s in nodes])


def outcomes_of_cycle(instance: Instance, cycle: Ints) -> Outcomes:
    """For the policy that sends the jobs to the nodes numbered in `cycle`, over and over."""
    sent = []
    with task(f"solving each node over a cycle of {len(cycle):,} jobs") as progress:
        for k, chain in enumerate(node_chains(instance)):
            if (turns := cycle == k + 1).any():
                sent.append((chain, _found_in_turn(instance, chain, turns)[:, None]))
            progress(k + 1, len(instance.nodes))
    return _outcomes(instance, sent)


def _found_in_turn(instance: Instance, chain: NodeChain, turns: Bools) -> Floats:
    """Solve the chain of the regime, a node's job count and the place in the cycle."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    at_random, regimes = chain.distribution(turns.mean()), len(chain.deaths)
    likely = np.flatnonzero(at_random.max(axis=0) > _NEGLIGIBLE)
    low, high = max(likely[0] - _SLACK, 0), min(likely[-1] + _SLACK, at_random.shape[1] - 1)
    size = regimes * int(high - low + 1) * len(turns)
    require_entries(instance, size * regimes, "the chain of one node that takes turns")
    number = np.arange(size).reshape(regimes, -1, len(turns))
    z, level, place = np.indices(number.shape)
    welcome, others = (
        (chain.arrivals * x).sum(axis=(1, 2)) for x in (chain.is_open, ~chain.is_open)
    )
    following = (place + 1) % len(turns)
    moves = [
        (welcome[z], number, number[z, np.minimum(level + turns, high - low), following]),
        (others[z], number, number[z, level, following]),
        (chain.deaths[z, low + level], number, number[z, np.maximum(level - 1, 0), place]),
        *(
            (np.full(number[x].shape, chain.switching[x, y]), number[x], number[y])
            for x, y in np.argwhere(chain.switching)
        ),
    ]
    rates, sources, targets = (np.concatenate(part, axis=None) for part in zip(*moves, strict=True))
    inflow = sparse.csc_array((rates, (targets, sources)), [size] * 2)
    inflow.eliminate_zeros()
    # Giving a likely state the weight 1 keeps the balance equations well conditioned.
    usual, pinned = chain.arrays.flows.sum(axis=1).argmax(), np.zeros(number.size)
    pinned[number[usual, at_random[usual].argmax() - low, turns.argmax() - len(turns) + 1]] = 1
    balance = sparse.diags_array(inflow.sum(axis=0) + pinned) - inflow
    distribution = np.maximum(spsolve(balance.tocsc(), pinned), 0).reshape(number.shape)
    found = np.zeros(at_random.shape)
    found[:, low : high + 1] = (
        distribution[..., turns].sum(axis=2) / distribution.sum(axis=(1, 2))[:, None]
    )
    return found
