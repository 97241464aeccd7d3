"""An agent's actions in every state, and the Markov chain that they make."""

import numpy as np

from cloudroute_baselines.agents import Actor
from cloudroute_baselines.exact import PolicyChain, ReplicaCounts, StateGrid, StateSpace
from cloudroute_baselines.policies import IndexPolicy
from cloudroute_env.support import Array, Floats, in_place, task


@in_place
def _mark_choices(chances: Floats, marks: Array, start: int) -> bool:
    """Mark the actions that are taken. False if those of some state are not equally likely."""
    for row in range(len(chances)):
        common = 0.0
        for action, chance in enumerate(chances[row]):
            marks[action, start + row] = chance > 0
            if chance > 0 and common > 0 and chance != common:
                return False
            common = max(common, chance)
    return True


def _weights(grid: StateSpace, actor: Actor) -> Array:
    """The weights that a `PolicyChain` takes: bytes, for as long as the agent's choices allow."""
    rule = actor.require_exact().probabilities
    table: Array = np.empty((len(grid.axes) + 1, grid.states), np.uint8)
    with task(f"asking for its action in {grid.states:,} states") as progress:
        for rows, states in grid.batches():
            chances = np.ascontiguousarray(grid.for_targets(states, rule(states)), float)
            if table.dtype == np.uint8 and not _mark_choices(chances, table, rows.start):
                table = table.astype(float)
            if table.dtype != np.uint8:
                table[:, rows] = chances.T
            progress(rows.stop, grid.states)
    return table


def tabulate(grid: StateSpace, actor: Actor) -> Floats:
    """The action probabilities in every state, (actions, states)."""
    weights = _weights(grid, actor)
    return weights / weights.sum(axis=0)


def reachable_chain(actor: Actor, table: Floats | None = None) -> PolicyChain:
    """The agent's chain, on the least box of states that it never leaves.

    If the `table` for the whole grid is at hand, the agent is not asked again.
    """
    instance, agent = actor.instance, actor.rule
    is_counted = actor.is_counted and table is None
    if is_counted or isinstance(agent, IndexPolicy):
        most = (
            [max(top, 1) for top in agent._max_jobs()] if isinstance(agent, IndexPolicy) else None
        )
        grid = (ReplicaCounts if is_counted else StateGrid)(instance, most)
        return PolicyChain(grid, _weights(grid, actor))
    full = StateGrid(instance)
    chain = PolicyChain(full, _weights(full, actor) if table is None else table.copy())
    weights = chain.by_class.reshape(len(full.shape) + 1, -1, *full.shape)
    tops, grown = [1] * len(full.shape), True
    while grown:
        grown = False
        for k in range(len(tops)):
            others = (slice(top + 1) for top in tops[:k] + tops[k + 1 :])
            box = np.moveaxis(weights[k + 1], k + 1, 0)[:, :, *others]
            while box[tops[k]].any():
                tops[k], grown = tops[k] + 1, True
    inside = weights[:, :, *(slice(top + 1) for top in tops)]
    return PolicyChain(StateGrid(instance, tops), inside.reshape(len(weights), -1))
