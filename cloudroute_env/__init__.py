"""The routing problem: instances, the Gymnasium environments, the finite MDP and workloads."""

import gymnasium

from ._env import CloudRouteEnv, CloudRouteVectorEnv
from ._files import load_instance, save_instance
from ._instance import Instance, Node
from ._jobs.env import CloudRouteJobsEnv, CloudRouteJobsVectorEnv
from ._jobs.log import Log, read_log
from ._jobs.workload import Workload, load_workload
from ._mdp import FiniteMDP, TooLargeError
from ._named import instance_names, make_fleet
from ._tabular import TabularObservation

__all__ = [
    "CloudRouteEnv",
    "CloudRouteJobsEnv",
    "CloudRouteJobsVectorEnv",
    "CloudRouteVectorEnv",
    "FiniteMDP",
    "Instance",
    "Log",
    "Node",
    "TabularObservation",
    "TooLargeError",
    "Workload",
    "instance_names",
    "load_instance",
    "load_workload",
    "make_fleet",
    "read_log",
    "save_instance",
]

for _name in ("CloudRoute", "CloudRouteJobs"):
    gymnasium.register(
        f"{_name}-v0",
        entry_point=f"cloudroute_env:{_name}Env",
        vector_entry_point=f"cloudroute_env:{_name}VectorEnv",
        max_episode_steps=1000,
    )
