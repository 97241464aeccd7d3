"""Exact methods, which work on arrays over all states and know no policy by name.

This folder offers the spaces of states, the Markov chain of a policy, the optimum with its
certificate, the same for given arrival times, and upper bounds for systems that are too large to
solve. Start reading at `states/`.
"""

from ._bounds import (
    lagrangian_bound,
    lagrangian_pay,
    pooled_bound,
    pooled_chain,
    pooled_queue,
    upper_bound,
)
from ._given_arrivals import GivenArrivals, steps_over
from ._independent_nodes import outcomes_of_cycle, outcomes_of_split
from ._linear_program import MAX_LP_STATES
from ._optimum import METHODS, find_optimum, known_profit, optimal_profit, solving_seconds
from ._policy_chain import TOLERANCE, Outcomes, PolicyChain
from ._sweeps import ConvergenceError, ValueEstimate
from .states import NO_ROOM, Numbering, ReplicaCounts, StateGrid, StateSpace, state_space
