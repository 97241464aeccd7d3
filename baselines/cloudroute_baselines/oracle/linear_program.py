"""The linear program over state-action frequencies, solved by HiGHS.

Its variable y(a, z, j, x) is the share of time with the regime z and the job counts x in which a
job of class j would get the action a. Summed over the actions it is the same for every class, and
those sums balance the flows into and out of each (z, x).

The vertices of the program are the deterministic policies. From a good one, the simplex method
needs few steps or none, and it stops only once it has shown that no other vertex is better.
"""

from typing import Any

import numpy as np

from cloudroute_env.model.context_arrays import generator
from cloudroute_env.support import Array, Floats, task

from .bellman import OptimalityOperator
from .certificate import ConvergenceError, ValueEstimate
from .policy_iteration import policy_iteration
from .states.space import NO_ROOM, StateSpace
from .value_iteration import value_iteration

MAX_LP_STATES = 200_000
_STARTING_SWEEPS = 20_000
_AGREEMENT = 1e-6  # HiGHS works to about 1e-7.
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "solver": "simplex",
    "small_matrix_value": 1e-12,
    "dual_feasibility_tolerance": 1e-8,
    # Each column's largest entry is its natural pivot. Any other lets errors grow along a queue.
    "simplex_scale_strategy": 0,
    "factor_pivot_threshold": 0.5,
}


def linear_program(
    operator: OptimalityOperator, tolerance: float, limit: int | None = None
) -> ValueEstimate:
    """Minimise Σ c·y over the frequencies y ≥ 0 that balance every state's flows and sum to 1."""
    space = operator.grid
    value_iteration(operator, tolerance, limit or _STARTING_SWEEPS)  # For a good first vertex.
    with task(f"the linear program on {space.size:,} states"):
        costs, constraints = space.action_costs(np.zeros(space.size), 1.0), _constraints(space)
        profit, actions = _simplex(space, costs, constraints, operator.actions(), limit)
    # The program says nothing about states that never occur. This gives them values too.
    estimate = policy_iteration(operator, actions, tolerance)
    if abs(estimate.profit - profit) > _AGREEMENT * estimate.mean_price + tolerance:
        raise ConvergenceError(
            f"the linear program did not converge: its profit, {profit:.9f}, is outside the bounds",
            estimate.bounds,
        )
    return estimate


def _flows(space: StateSpace, shifts: Array, rates: Floats) -> Any:
    """Column s has what a share of time in s takes from there, and brings to its neighbour."""
    from scipy import sparse

    here = np.arange(space.size)
    places = np.append(here, here + shifts), np.tile(here, 2)
    return sparse.csc_array((np.append(-rates, rates), places), [space.size] * 2)


def _constraints(space: StateSpace) -> Any:
    """A row for each state, and a column for each action and state, in that order."""
    from scipy import sparse

    idle = sparse.kron(generator(space.switching).T, sparse.eye_array(space.cells))
    for k, deaths in enumerate(space.deaths):
        idle = idle + _flows(space, space.shifts(k)[1], space.spread(deaths, k))
    numbers = space.by_context(np.arange(space.states)).swapaxes(0, 1).reshape(space.classes, -1)
    identity = sparse.eye_array(space.states).tocsr()
    first, *others = of_class = [identity[rows] for rows in numbers]
    arriving = sum(share * each for share, each in zip(space.arrays.shares, of_class, strict=True))
    arrivals = np.repeat(space.arrivals, space.cells)
    joins = [_flows(space, space.shifts(k)[0], arrivals) for k in range(len(space.axes))]
    # The balance equations sum to zero, so the first gives way to the sum of all the shares.
    total, same, idle = first.T.sum(axis=1)[None], [other - first for other in others], idle @ first
    balances = [idle, *(idle + join @ arriving for join in joins)]
    blocks = [sparse.vstack([total, balance.tocsr()[1:], *same]) for balance in balances]
    return sparse.hstack(blocks, format="csc")


def _simplex(
    space: StateSpace, costs: Floats, constraints: Any, start: Array, limit: int | None
) -> tuple[float, Array]:
    """The program's profit, and its action in each state. `start` has those of the first vertex."""
    import highspy

    actions, states = np.nonzero(costs < NO_ROOM)
    space.by_context(costs)[...] *= np.outer(space.arrivals, space.arrays.shares)[..., None]
    matrix = constraints[:, actions * space.states + states]
    matrix.eliminate_zeros()
    totals = np.zeros(space.states)
    totals[0] = space.size  # This keeps most shares above HiGHS's absolute tolerances.

    program, solver, basis = highspy.HighsLp(), highspy.Highs(), highspy.HighsBasis()
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_ = costs[actions, states] / space.unit
    program.col_lower_, program.col_upper_ = np.zeros(len(states)), np.full(len(states), np.inf)
    program.row_lower_ = program.row_upper_ = totals
    entries = program.a_matrix_
    entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
    for name, value in (_OPTIONS | {"simplex_iteration_limit": limit or 2**31 - 1}).items():
        solver.setOptionValue(name, value)
    solver.passModel(program)
    used, unused = highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kLower
    basis.col_status = [used if taken else unused for taken in actions == start[states]]
    basis.row_status, basis.alien = [unused] * space.states, False
    solver.setBasis(basis)
    solver.run()
    if (status := solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        reason = solver.modelStatusToString(status).lower()
        raise ConvergenceError(f"the linear program did not converge: {reason}")
    best, taken = start.copy(), np.array([each == used for each in solver.getBasis().col_status])
    best[states[taken]] = actions[taken]
    return space.mean_price - space.unit * solver.getObjectiveValue() / space.size, best
