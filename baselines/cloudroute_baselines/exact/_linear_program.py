"""The linear program over state-action frequencies, solved by HiGHS."""

from dataclasses import replace

import numpy as np

from cloudroute_env.model import (
    FiniteMDP,
    Instance,
    action_masks,
    context_arrays,
    count_states,
    state_strides,
)
from cloudroute_env.support import Floats, Ints

from ._sweeps import ConvergenceError

MAX_LP_STATES = 200_000
_UNUSED = 1e-10  # A frequency this small is HiGHS's rounding.
# Frequencies span many orders of magnitude, and each of these now and then meets a singular basis.
_ATTEMPTS = (("highs-ipm", False), ("highs-ds", False), ("highs-ipm", True), ("highs-ds", True))


def solve_lp(instance: Instance, max_iterations: int | None) -> tuple[float, Ints]:
    """The program's profit, and its action in each state: −1 where it spends no time.

    An optimal policy keeps to a small corner of the states, and the rest make HiGHS a thousand
    times slower. So the waiting rooms start small, and each doubles for as long as it gets full.
    """
    servers = np.array([node.servers for node in instance.nodes])
    rooms = np.full(len(servers), 2)
    while True:
        # A program that is nearly the whole one takes nearly as long.
        tops = np.where(
            servers + 1.5 * rooms < instance.capacities, servers + rooms, instance.capacities
        )
        nodes = [
            replace(node, capacity=top) for node, top in zip(instance.nodes, tops, strict=True)
        ]
        mdp = FiniteMDP(replace(instance, nodes=nodes))
        frequencies = _frequencies(mdp, max_iterations)
        occupancy = frequencies.sum(axis=1)
        is_full = mdp.states[:, : len(tops)] == tops
        cramped = (occupancy @ is_full > _UNUSED) & (tops < instance.capacities)
        if not cramped.any():
            break
        rooms[cramped] *= 2
    actions, numbers = np.full(count_states(instance), -1), mdp.states @ state_strides(instance)
    actions[numbers] = np.where(occupancy > _UNUSED, frequencies.argmax(axis=1), -1)
    return float((frequencies * mdp.rewards).sum()), actions


def _frequencies(mdp: FiniteMDP, max_iterations: int | None) -> Floats:
    from scipy import sparse
    from scipy.optimize import linprog

    rewards, transitions, states, actions = mdp.state_action_form()
    distinct = np.flatnonzero(action_masks(mdp.instance, mdp.states))
    leaving = sparse.identity(mdp.num_states, format="csr")[states[distinct]]
    # The balance equations sum to zero, so the empty state's gives way to "frequencies sum to 1".
    # They sum to the number of states here, to keep most above HiGHS's absolute tolerances.
    balance = (leaving - transitions[distinct]).T.tocsr()[1:]
    totals = np.zeros(mdp.num_states)
    totals[0] = mdp.num_states
    matrix = sparse.vstack([np.ones((1, len(distinct))), balance])
    losses = -rewards[distinct] / context_arrays(mdp.instance).unit
    for method, presolve in _ATTEMPTS:
        options = {"maxiter": max_iterations, "presolve": presolve}
        result = linprog(losses, None, None, matrix, totals, method=method, options=options)
        if result.status == 0:
            break
    else:
        raise ConvergenceError(f"the linear program did not converge: {result.message}")
    frequencies = np.zeros(mdp.rewards.shape)
    frequencies[states[distinct], actions[distinct]] = result.x / mdp.num_states
    return frequencies
