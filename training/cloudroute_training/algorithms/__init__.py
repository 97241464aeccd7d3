"""What our agents add to Stable-Baselines3.

This folder offers the networks, the PPO and DQN variants, the agent that is shared between fleets,
the scales of a well-run system, ways to quieten the rewards, and the adapter that makes a
`VecEnv` of a native vector environment.
"""

from ._centring import CentredReward
from ._dqn import DuelingPolicy, RoutingDQN
from ._features import NodeFeatures, StaleFeatures, fluid_rates
from ._fleet_batch import FleetBatch
from ._ppo import RoutingPolicy, StridedRolloutBuffer, unchecked_distributions
from ._shared import SharedPolicy, SharedPPO
from ._training_batch import TrainingBatch
from ._training_replay import TrainingReplayBatch
from ._vec_env import NativeVecEnv, make_vec_env
from .behaviour import behaviour_of
