"""Exact methods, which work on arrays over all states and know no policy by name.

This folder offers the spaces of states, the Markov chain of a policy, the optimum with its
certificate, the same for given arrival times, and upper bounds for systems that are too large to
solve. Start reading at `states/`.
"""

from ._bounds import (
    lagrange_multipliers,
    lagrangian_bound,
    pooled_bound,
    pooled_chain,
    pooled_queue,
    upper_bound,
)
from ._certificate import ConvergenceError
from ._given_arrivals import GivenArrivals, steps_over
from ._independent_nodes import outcomes_of_cycle, outcomes_of_split
from ._policy_evaluation import TOLERANCE, Outcomes, PolicyChain
from ._solve import SOLVERS, Solution, _solve, known_profit, optimal_profit, solve, solving_seconds
from ._table_policies import LumpedPolicy, TablePolicy
