"""An agent's gap as a sum of causes.

The agent is mended in steps, and each cause is what one step gains. It first takes only its
likeliest actions. It then takes those of the best policy for its own discount and reward, in the
states that it has rarely met, and then in all states. What is left is due to the discount.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cloudroute_baselines.evaluation.adapter.adapter import AgentAdapter
from cloudroute_baselines.evaluation.exact import gap_percent, on_its_box, tabulate
from cloudroute_baselines.oracle.bellman import weights_of
from cloudroute_baselines.oracle.criterion import Criterion
from cloudroute_baselines.oracle.policy_evaluation import PolicyChain
from cloudroute_baselines.oracle.solve import optimal_profit, optimum_on
from cloudroute_baselines.oracle.states.space import StateGrid
from cloudroute_env.model.instance import Instance
from cloudroute_env.support import Array, Bools, Floats

DISCOUNT, EXPLORATION = "discount", "exploration"
COMMON_STATES, RARE_STATES = "common_states", "rare_states"
_ROUGH = 1e-5  # The tolerance of figures that only divide the gap, and do not change its sum.


class BestPolicy(NamedTuple):
    """The optimal policy for a criterion, on the least box of states that it never leaves."""

    grid: StateGrid
    actions: Array
    profit: float
    occupancy: Floats

    def weights_on(self, grid: StateGrid) -> Array:
        """On another box. A node with more jobs than this policy ever gives it counts as full."""
        levels = [
            np.minimum(np.arange(n), own - 1)
            for n, own in zip(grid.shape, self.grid.shape, strict=True)
        ]
        contexts = np.arange(grid.regimes * grid.classes)
        actions = self.actions.reshape(-1, *self.grid.shape)[np.ix_(contexts, *levels)]
        return weights_of(grid, actions.ravel())


@lru_cache(maxsize=8)
def best_policy(instance: Instance, criterion: Criterion) -> BestPolicy:
    whole = StateGrid(instance, None, criterion.refund_discount)
    # No good policy sends a job to a node where it costs more than outsourcing does.
    worth = [(costs < whole.arrays.outsourcing[..., None]).sum(axis=2) for costs in whole.costs]
    grid = StateGrid(
        instance, [int(each.max(initial=1)) for each in worth], criterion.refund_discount
    )
    found = optimum_on(grid, criterion.discount)
    chain = on_its_box(grid, weights_of(grid, found.actions))
    assert isinstance(chain.grid, StateGrid)
    times = chain.occupancy() if criterion.discount < 1 else chain.rough_occupancy(_ROUGH)
    profit = chain.profit_at(times) if criterion.discount < 1 else found.estimate.profit
    actions = grid.cut(found.actions, chain.grid)
    return BestPolicy(chain.grid, actions, profit, chain.grid.by_arrival(times))


def likeliest(grid: StateGrid, adapter: AgentAdapter) -> Array:
    """The weights of the greedy policy, which shares a state among the likeliest actions."""
    table = tabulate(grid, adapter)
    return PolicyChain(grid, (table == table.max(axis=0)).view(np.uint8)).by_class


def split_gap(
    adapter: AgentAdapter, chain: PolicyChain, criterion: Criterion, met: Bools
) -> tuple[float, dict[str, float]]:
    """The gap, and the points of it by cause. The states of its `chain` are often `met` or not."""
    grid, instance = chain.grid, adapter.instance
    assert isinstance(grid, StateGrid)
    best, profit = best_policy(instance, criterion), chain.profit()
    greedy, right = likeliest(grid, adapter), best.weights_on(grid)
    # An even choice between the right action and others is exploration, where it is not ignorance.
    greedy = np.where(met & (greedy * right).any(axis=0), right, greedy)
    is_greedy = np.array_equal(
        greedy / greedy.sum(axis=0), chain.by_class / chain.by_class.sum(axis=0)
    )
    greedy_profit = profit if is_greedy else on_its_box(grid, greedy.copy()).profit()
    both = StateGrid(instance, (np.maximum(grid.shape, best.grid.shape) - 1).tolist())
    mended = np.where(both.padded(met, grid), both.padded(greedy, grid), best.weights_on(both))
    mended_profit = on_its_box(both, mended).profit(_ROUGH)
    for known in (greedy_profit, best.profit):
        mended_profit = known if abs(mended_profit - known) < _ROUGH * grid.unit else mended_profit
    profits = [profit, greedy_profit, mended_profit, best.profit]
    gaps = [gap_percent(instance, optimal_profit(instance), each) for each in profits]
    causes = {
        DISCOUNT: gaps[3],
        EXPLORATION: gaps[0] - gaps[1],
        COMMON_STATES: gaps[2] - gaps[3],
        RARE_STATES: gaps[1] - gaps[2],
    }
    return gaps[0], causes
