"""The routing problem: instances, the Gymnasium environments and the finite MDP."""

import gymnasium

from ._env import CloudRouteEnv
from ._files import load_instance, save_instance
from ._instance import Instance, Node
from ._mdp import FiniteMDP, TooLargeError
from ._named import instance_names, make_fleet
from ._vector import CloudRouteVectorEnv

__all__ = [
    "CloudRouteEnv",
    "CloudRouteVectorEnv",
    "FiniteMDP",
    "Instance",
    "Node",
    "TooLargeError",
    "instance_names",
    "load_instance",
    "make_fleet",
    "save_instance",
]

gymnasium.register(
    "CloudRoute-v0",
    entry_point="cloudroute_env:CloudRouteEnv",
    vector_entry_point="cloudroute_env:CloudRouteVectorEnv",
    max_episode_steps=1000,
)
