"""The routing problem: instances, the Gymnasium environments, the finite MDP and workloads.

Importing this package registers `CloudRoute-v0`, `CloudRouteJobs-v0`, `CloudRouteStale-v0` and
`CloudRouteTasks-v0` with Gymnasium. The names in `__all__` are public. The folders below are
internal, and may change in any release.
"""

import gymnasium

from cloudroute_env.support import register_pickle_paths, show_progress

from .envs.cloudroute import CloudRouteEnv, CloudRouteVectorEnv
from .envs.cloudroute_jobs import CloudRouteJobsEnv, CloudRouteJobsVectorEnv
from .envs.cloudroute_stale import CloudRouteStaleEnv, CloudRouteStaleVectorEnv
from .envs.cloudroute_tasks import CloudRouteTasksEnv, CloudRouteTasksVectorEnv
from .envs.tabular import TabularObservation
from .logs.log import Log, read_log
from .model.draws import draw_instance, family_names
from .model.files import load_instance, save_instance
from .model.instance import Instance
from .model.mdp import FiniteMDP
from .model.named import instance_names, make_fleet, make_scenario
from .model.parts import JobClass, Node, Regime
from .model.states import TooLargeError
from .model.task_space import TaskSpace
from .workloads.workload import Workload, load_workload

__all__ = [
    "CloudRouteEnv",
    "CloudRouteJobsEnv",
    "CloudRouteJobsVectorEnv",
    "CloudRouteStaleEnv",
    "CloudRouteStaleVectorEnv",
    "CloudRouteTasksEnv",
    "CloudRouteTasksVectorEnv",
    "CloudRouteVectorEnv",
    "FiniteMDP",
    "Instance",
    "JobClass",
    "Log",
    "Node",
    "Regime",
    "TabularObservation",
    "TaskSpace",
    "TooLargeError",
    "Workload",
    "draw_instance",
    "family_names",
    "instance_names",
    "load_instance",
    "load_workload",
    "make_fleet",
    "make_scenario",
    "read_log",
    "save_instance",
    "show_progress",
]

register_pickle_paths(__name__)

for _name in ("CloudRoute", "CloudRouteJobs", "CloudRouteStale", "CloudRouteTasks"):
    gymnasium.register(
        f"{_name}-v0",
        entry_point=f"cloudroute_env:{_name}Env",
        vector_entry_point=f"cloudroute_env:{_name}VectorEnv",
        max_episode_steps=1000,
    )
