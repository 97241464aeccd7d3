"""The Gymnasium side: seeding, time limits, autoreset and rendering around a `Batch`.

This folder offers the scalar and vector environment classes, the wrappers, and the `Setting` that
chooses among them.
"""

from ._cloudroute import CloudRouteEnv, CloudRouteVectorEnv, reward_kind
from ._cloudroute_jobs import CloudRouteJobsEnv, CloudRouteJobsVectorEnv
from ._cloudroute_stale import CloudRouteStaleEnv, CloudRouteStaleVectorEnv
from ._scalar import ScalarEnv, batch_of, first_row
from ._setting import Setting
from ._tabular import TabularObservation
from ._vector import AutoresetEnv, stagger_episodes
