"""Learners from the literature, which are told nothing about the system.

The defaults of their settings come from benchmarks/tune.py.
"""

from ._differential_q import q_learning
from ._discounted_q import centred_q_learning, discounted_q_learning
from ._least_squares import least_squares, least_squares_on_afterstates
from ._library import library_dqn, library_ppo, stock, until_out_of_steps
from ._posterior_sampling import posterior_sampling
from ._rvi_q import rvi_q_learning
from ._tables import Rule, greedy, numbering
