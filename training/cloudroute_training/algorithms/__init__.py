"""What our agents add to Stable-Baselines3.

This folder offers the networks, the PPO and DQN variants, the agent that is shared between fleets,
the scales of a well-run system, ways to quieten the rewards, and the adapter that makes a
`VecEnv` of a native vector environment.
"""

from ._behaviour_cloning import behaviour_cloning
from ._certainty_equivalence import (
    ExpectedRewards,
    RateEstimate,
    best_index_policy,
    estimate_an_index,
    estimate_and_solve,
    estimate_while_acting,
    solve_from_log,
)
from ._dqn import DuelingPolicy, RoutingDQN
from ._features import NodeFeatures, StaleFeatures, fluid_rates
from ._lspi import lspi, lspi_on_afterstates
from ._pessimistic_value_iteration import pessimistic_value_iteration
from ._ppo import RoutingPolicy, StridedRolloutBuffer, unchecked_distributions
from ._psrl import psrl
from ._q_learning import centred_q_learning, discounted_q_learning, q_learning, rvi_q_learning
from ._shared_ppo import SharedPolicy, SharedPPO
from ._stable_baselines import (
    fused_adam,
    library_dqn,
    library_ppo,
    one_thread,
    schedule,
    stock,
    until_out_of_steps,
)
