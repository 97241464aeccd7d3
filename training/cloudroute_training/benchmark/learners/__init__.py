"""The agents that we enter on the tracks. Each is a function such as a user would write."""

from ._cloning import cloning
from ._estimating import estimate_an_index, estimate_and_solve, solve_from_log
from ._networks import recurrent_ppo, stock, tuned
from ._tabular import pessimistic, q_learning
