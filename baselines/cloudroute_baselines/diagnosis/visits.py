"""Where an agent spends its time while it explores, and so which states it has often met."""

from typing import NamedTuple

import numpy as np

from cloudroute_baselines.evaluation.adapter.adapter import AgentAdapter
from cloudroute_baselines.evaluation.exact import tabulate
from cloudroute_baselines.oracle.occupancy import from_empty
from cloudroute_baselines.oracle.policy_evaluation import PolicyChain
from cloudroute_baselines.oracle.states.space import StateGrid
from cloudroute_env.support import Floats

from .training import Training

RARE = 20  # A state that training met fewer times than this is rare.
USUAL_STEPS = 1_000_000  # Where the length of training is not known.
_STRAYING = 1e-3  # The share of random actions with which the box is found.
_LEFT_OUT = 1e-7  # The share of the time that may be spent at a side of the box.
_SAMPLED_JOBS = 100_000


class Behaviour(NamedTuple):
    """The policy with which an agent explores, on a box that it hardly ever leaves."""

    grid: StateGrid
    chain: PolicyChain
    times: Floats  # The long-run share of time in each entry.


def _needed(grid: StateGrid, times: Floats) -> list[int]:
    """For each node, the first job count that is all but never reached; or one above the top."""
    shaped, tops = times.reshape(-1, *grid.shape), []
    for k, length in enumerate(grid.shape):
        levels = np.moveaxis(shaped, k + 1, 0).reshape(length, -1).sum(axis=1)
        tops.append(int((levels[::-1].cumsum() > _LEFT_OUT).sum()))
    return tops


def behaviour_of(adapter: AgentAdapter) -> Behaviour:
    """The box grows until it holds the policy, even after an action that it would seldom take.

    So its action values are right too. A softmax reaches every state, and solving on all of them
    would take many times as long.
    """
    instance = adapter.instance
    tops = np.minimum(instance.capacities, [node.servers + 4 for node in instance.nodes])
    while True:
        grid = StateGrid(instance, tops.tolist())
        table = tabulate(grid, adapter)
        straying = PolicyChain(grid, table + _STRAYING / len(table))
        needed = np.array(_needed(grid, straying.rough_occupancy(_LEFT_OUT)))
        wider = np.minimum(np.where(needed > tops, 2 * tops, tops), instance.capacities)
        if (wider == tops).all():
            break
        tops = wider
    box = StateGrid(instance, np.minimum(needed, tops).tolist())
    chain = PolicyChain(box, grid.cut(table, box))
    return Behaviour(box, chain, chain.rough_occupancy(_LEFT_OUT / 10))


def visits_of(whole: StateGrid, behaviour: Behaviour, training: Training) -> Floats:
    """How often training met each state. Without a record, the present policy stands for it."""
    if training.visits is not None:
        return training.visits
    grid, chain, times = behaviour
    steps = USUAL_STEPS if training.steps is None else training.steps
    if steps and training.starts_empty and training.time_limit:
        times = from_empty(grid, chain.weights, training.time_limit, min(steps, _SAMPLED_JOBS))
    return steps * whole.padded(grid.by_arrival(times), grid)
