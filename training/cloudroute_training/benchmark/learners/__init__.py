"""The agents that we enter on the tracks. Each is a function such as a user would write."""

from ._cloning import cloning
from ._estimating import estimate_an_index, estimate_and_solve, solve_from_log
from ._networks import recurrent_ppo, tuned
from ._pessimistic import pessimistic
from .general import (
    centred_q_learning,
    discounted_q_learning,
    least_squares,
    least_squares_on_afterstates,
    library_dqn,
    library_ppo,
    posterior_sampling,
    q_learning,
    rvi_q_learning,
    stock,
)
