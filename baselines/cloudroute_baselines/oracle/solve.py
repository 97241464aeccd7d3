"""The optimal policy as a table, with bounds that certify its profit."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from cloudroute_baselines.agent import Policy
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import Instance, context_arrays, identical_nodes, worth_joining
from cloudroute_env.model.parts import Groups
from cloudroute_env.model.states import (
    MAX_SOLVED_STATES,
    is_lumped,
    is_solvable,
    require_small,
    require_solvable,
    solved_states,
    state_strides,
)
from cloudroute_env.support import Array, Floats, Ints, checks

from .bellman import OptimalityOperator
from .certificate import ValueEstimate
from .criterion import Criterion
from .linear_program import MAX_LP_STATES, linear_program
from .policy_evaluation import MAX_SWEEPS, TOLERANCE, PolicyChain, sweep_budget
from .policy_iteration import policy_iteration
from .states.lumped import LumpedStates, state_space
from .states.numbering import Numbering
from .states.space import StateGrid, StateSpace
from .value_iteration import expected_seconds, value_iteration

SOLVERS = ("value-iteration", "policy-iteration", "lp")
_WORTH_KEEPING = 100_000  # States from which the last solution is kept for whoever asks next.


class TablePolicy(Policy):
    """Looks the action up in `actions`, by state number."""

    def __init__(self, name: str, instance: Instance, actions: Ints) -> None:
        super().__init__(name, instance)
        self.actions = actions
        self._strides = state_strides(instance)

    def action_probabilities(self, states: Ints) -> Floats:
        return np.eye(len(self.instance.nodes) + 1)[self.actions[states @ self._strides]]


class LumpedPolicy(Policy):
    """Looks up in `table`, by lumped state, which target is to get the job.

    A target is the nodes of a group that hold the same number of jobs, and the first one gets it.
    """

    def __init__(self, name: str, instance: Instance, groups: Groups, table: Array) -> None:
        super().__init__(name, instance)
        self.table, self._numbering = table, Numbering(instance, groups, instance.capacities)

    def _treats_alike(self, groups: Groups) -> bool:
        return sorted(self._numbering.groups) == sorted(map(tuple, groups))

    def _actions(self, states: Array) -> Ints:
        numbers, lumped = self._numbering.locate(states)
        return (lumped == self.table[numbers, None]).argmax(axis=1)

    def action_probabilities(self, states: Ints) -> Floats:
        chances = np.zeros((len(states), len(self.instance.nodes) + 1))
        chances[np.arange(len(states)), self._actions(states)] = 1
        return chances

    @cached_property
    def actions(self) -> Ints:
        """As a `TablePolicy` has them."""
        require_small(self.instance, MAX_SOLVED_STATES)
        batches = StateGrid(self.instance).batches()
        return np.concatenate([self._actions(states) for _, states in batches])


class Optimum(NamedTuple):
    method: str  # The one that finished the work.
    estimate: ValueEstimate
    actions: Array


_last: dict[tuple[Instance, bool], Optimum] = {}


_listeners: list[set[Instance]] = []


@contextmanager
def noting_solutions() -> Iterator[set[Instance]]:
    """The instances for which this process calls `solve` meanwhile."""
    _listeners.append(solved := set[Instance]())
    try:
        yield solved
    finally:
        _listeners.pop()


def _key(instance: Instance) -> tuple[Instance, bool]:
    """Replicas equal their nodes written out, but their states may be numbered otherwise."""
    return instance, is_lumped(instance)


def find_optimum(instance: Instance) -> Optimum:
    """Solve on all states. Its policy, its profit and its regrets are often asked for in turn."""
    if solved_states(instance) < _WORTH_KEEPING:
        return optimum_on(state_space(instance))
    if (found := _last.get(_key(instance))) is None:
        _last.clear()
        _last[_key(instance)] = found = optimum_on(state_space(instance))
    return found


def optimum_on(
    grid: StateSpace,
    discount: float = 1.0,
    method: str | None = None,
    tolerance: float = TOLERANCE,
    limit: int | None = None,
) -> Optimum:
    operator, tolerance = OptimalityOperator(grid, discount), tolerance * grid.unit
    if method == "lp":
        estimate = linear_program(operator, tolerance, limit)
    elif method == "policy-iteration":
        estimate = policy_iteration(operator, operator.actions(), tolerance, limit)
    else:
        may_hand_over = method is None and limit is None and sweep_budget(grid) < MAX_SWEEPS
        budget = min(20 * sweep_budget(grid) + 1000, MAX_SWEEPS) if may_hand_over else MAX_SWEEPS
        method = "value-iteration"
        [estimate] = value_iteration(operator, tolerance, limit or budget)
        if estimate.width > tolerance and may_hand_over:
            method = "policy-iteration"
            estimate = policy_iteration(operator, operator.actions(), tolerance, limit)
        estimate.certified(tolerance, "value iteration")
    return Optimum(method, estimate._replace(values=estimate.values.copy()), operator.actions())


def _useful_grid(instance: Instance) -> StateSpace:
    """The states without the levels that no optimal policy uses."""
    return state_space(instance, worth_joining(instance).max(axis=(0, 1), initial=1).tolist())


@lru_cache(maxsize=256)
def optimal_profit(instance: Instance) -> float:
    """The optimum alone."""
    grid = _useful_grid(instance)
    whole = _key(instance) in _last or grid.states == solved_states(instance)
    return (find_optimum(instance) if whole else optimum_on(grid)).estimate.profit


def known_profit(instance: Instance, actions: Array) -> float | None:
    """The profit of the policy with these `actions`, if it is the optimal one that was kept."""
    found = _last.get(_key(instance))
    return found.estimate.profit if found and np.array_equal(found.actions, actions) else None


def solving_seconds(instance: Instance) -> float:
    """About how long the optimum, or one policy's profit, takes to find."""
    return expected_seconds(_useful_grid(instance))


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` found. Its arrays are in the order of `FiniteMDP.states`.

    On a fleet of replicas they exist only if that grid has at most 50 million states.

    Attributes:
        instance: The instance that was solved.
        profit: The long-run profit per job of `policy`.
        bounds: Limits on `profit` from both sides. Without a discount they hold the optimum too.
        policy: The optimal policy.
        method: The method that finished the work.
        iterations: The number of sweeps of value iteration, or else of policy improvements.
        discount: The discount per job, or None.
        reward: "expected" or "realized".
    """

    instance: Instance
    profit: float
    bounds: tuple[float, float]
    policy: TablePolicy | LumpedPolicy
    method: str
    iterations: int
    discount: float | None
    _estimate: ValueEstimate = field(repr=False)
    reward: str = "expected"

    @cached_property
    def bias(self) -> Floats:
        """h(x): the refunds and fees to expect from state x on, over those from the empty state.

        Without a discount, a job goes to the node with the least h(x + e_k) − h(x), if that is
        below C. With classes, the refunds of the jobs that are present count at the mean price.
        """
        grid = self._space()
        values = self._values(grid)
        prices = np.full(len(self.instance.nodes), grid.mean_price)
        bias = values - values[0] + grid.refunds_ahead(prices)
        return grid.on_the_grid(grid.for_each_class(bias))

    def _space(self) -> StateSpace:
        kind = LumpedStates if isinstance(self.policy, LumpedPolicy) else StateGrid
        return kind(self.instance, None, Criterion.of(self.discount, self.reward).refund_discount)

    def _values(self, grid: StateSpace) -> Floats:
        found = self._estimate
        residuals = found.by_regime if grid.regimes > 1 else np.array([found.middle])
        assert residuals is not None
        return grid.levelled(found.values, residuals, self.discount or 1.0)

    @cached_property
    def action_values(self) -> Floats:
        """Q(x, a), (states, actions): the profit of taking action a and then following `policy`.

        With a discount this is the discounted sum. Without one it is relative, and 0 for the best
        action in the first state, which is empty.
        """
        grid = self._space()
        return grid.on_the_grid(self._action_values(grid))

    def _action_values(self, grid: StateSpace) -> Floats:
        values = grid.action_values(self._values(grid), *Criterion.of(self.discount, self.reward))
        return values if self.discount else values - values[0].max()


def solve(
    instance: InstanceLike,
    method: str | None = None,
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int | None = None,
    discount: float | None = None,
    reward: str = "expected",
) -> Solution:
    """Find the optimal policy, and bounds that certify its profit.

    The optimal cost per job g and the bias h solve the optimality equation

        g = min(C, min_k p_k(x) + h(x + e_k) − h(x)) + Σ_k D_k(x)/λ · (h(x − e_k) − h(x)),

    where p_k(x) is the chance that a job sent to node k is refunded, and D_k(x) is the rate at
    which jobs leave that node. For any h, g lies between the least and the greatest value of the
    right-hand side over the states x, and that gives the bounds. The profit is 1 − g.
    With classes, the first term is a mean over them. With regimes, h also depends on the regime.
    Of actions whose values are within 2.5e-10 of the best, the policy takes the first.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        method: "value-iteration", "policy-iteration" or "lp". By default value iteration runs, and
            hands over to policy iteration if the chain mixes too slowly for it.
        tolerance: How far apart the bounds may be. If classes have prices, it is multiplied by the
            power of ten at or below their mean.
        max_iterations: The most sweeps or policy improvements to spend.
        discount: Find the policy that is best when rewards are discounted by this factor per job.
            `profit` is still undiscounted, so it shows what discounting costs.
        reward: As in `CloudRouteEnv`. The "realized" one pays refunds later, so under a discount
            it has another optimal policy. Its values are as `policy_values` describes them.

    Returns:
        A `Solution`, with the policy, its profit and its action values.

    Raises:
        ConvergenceError: If the bounds do not close to within `tolerance`.
        TooLargeError: At once, if the instance has over 50 million states. Replicas are lumped
            and not told apart, which leaves far fewer; see docs/replicas.md.

    Examples:
        >>> from cloudroute_baselines import solve
        >>> round(solve("base1-dbs").profit, 6)
        0.975035

    References:
        A. R. Odoni (1969), On finding the maximal gain for Markov decision processes, Operations
        Research 17, 857-860.
    """
    instance = load_instance(instance)
    method = None if method is None else checks.choice("method", method, SOLVERS)
    tolerance = checks.positive("tolerance", tolerance)
    if max_iterations is not None:
        max_iterations = checks.whole("max_iterations", max_iterations, 1)
    gamma = (criterion := Criterion.of(discount, reward)).discount
    require_solvable(instance, MAX_SOLVED_STATES)
    for solved in _listeners:
        solved.add(instance)
    if method == "lp":
        if gamma < 1:
            raise ValueError("method 'lp' takes no discount; use one of the other two")
        require_solvable(instance, MAX_LP_STATES, "the linear program", "method='value-iteration'")
    if (options := (gamma, method, tolerance, max_iterations)) == (1, None, TOLERANCE, None):
        method, estimate, actions = find_optimum(instance)
    else:
        grid = state_space(instance, None, criterion.refund_discount)
        method, estimate, actions = optimum_on(grid, *options)
    profit, bounds = estimate.profit, estimate.bounds
    if gamma < 1:
        profit = PolicyChain.of_actions(state_space(instance), actions).profit()
        margin = TOLERANCE * context_arrays(instance).unit / 2
        bounds = (profit - margin, profit + margin)
    name = "optimal" if gamma == 1 else "discounted"
    policy: TablePolicy | LumpedPolicy
    if is_lumped(instance):
        policy = LumpedPolicy(name, instance, identical_nodes(instance), actions)
    else:
        policy = TablePolicy(
            name, instance, actions.astype(int if is_solvable(instance) else np.int8)
        )
    discount, reward = None if gamma == 1 else gamma, criterion.reward
    return Solution(
        instance, profit, bounds, policy, method, estimate.iterations, discount, estimate, reward
    )
