"""What our agents add to Stable-Baselines3.

This folder offers the networks, the PPO and DQN variants, the agent that is shared between fleets,
reward centring, and the adapter that makes a `VecEnv` of a native vector environment.
"""

from ._centring import CentredReward
from ._dqn import DuelingPolicy, RoutingDQN
from ._features import NodeFeatures
from ._fleets import FleetBatch
from ._ppo import RoutingPolicy, StridedRolloutBuffer
from ._shared import SharedPolicy, SharedPPO
from ._vec_env import NativeVecEnv, make_vec_env

__all__ = [
    "CentredReward",
    "DuelingPolicy",
    "FleetBatch",
    "NativeVecEnv",
    "NodeFeatures",
    "RoutingDQN",
    "RoutingPolicy",
    "SharedPPO",
    "SharedPolicy",
    "StridedRolloutBuffer",
    "make_vec_env",
]
