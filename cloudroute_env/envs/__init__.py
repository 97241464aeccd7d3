"""The Gymnasium side: seeding, time limits, autoreset and rendering around a `Batch`.

This folder offers the scalar and vector environment classes, and the wrappers.
"""

from ._cloudroute import CloudRouteEnv, CloudRouteVectorEnv
from ._cloudroute_jobs import CloudRouteJobsEnv, CloudRouteJobsVectorEnv
from ._tabular import TabularObservation
from ._vector import AutoresetEnv, stagger_episodes

__all__ = [
    "AutoresetEnv",
    "CloudRouteEnv",
    "CloudRouteJobsEnv",
    "CloudRouteJobsVectorEnv",
    "CloudRouteVectorEnv",
    "TabularObservation",
    "stagger_episodes",
]
