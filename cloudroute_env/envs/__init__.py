"""The Gymnasium side: seeding, time limits, autoreset and rendering around a `Batch`.

This folder offers the scalar and vector environment classes, and the wrappers.
"""

from ._cloudroute import CloudRouteEnv, CloudRouteVectorEnv, reward_kind
from ._cloudroute_jobs import CloudRouteJobsEnv, CloudRouteJobsVectorEnv, jobs_env
from ._cloudroute_stale import CloudRouteStaleEnv, CloudRouteStaleVectorEnv
from ._scalar import ScalarEnv, first_row, true_state
from ._tabular import TabularObservation
from ._vector import AutoresetEnv, stagger_episodes

__all__ = [
    "AutoresetEnv",
    "CloudRouteEnv",
    "CloudRouteJobsEnv",
    "CloudRouteJobsVectorEnv",
    "CloudRouteStaleEnv",
    "CloudRouteStaleVectorEnv",
    "CloudRouteVectorEnv",
    "ScalarEnv",
    "TabularObservation",
    "first_row",
    "jobs_env",
    "reward_kind",
    "stagger_episodes",
    "true_state",
]
