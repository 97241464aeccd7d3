"""The two simulators, compiled: the uniformized chain and the job-level replay.

This folder offers each as a `Batch` of independent copies, and offers its one-job kernel and the
random streams to other kernels. `StaleBatch` hides the present counts of either. Start
reading at `_uniformized.py`.
"""

from ._batch import UNLIMITED, Batch, WrappedBatch, make_info, numpy_types
from ._chain_tables import ChainTables
from ._contexts import numbered_context
from ._random import next_key, scramble, uniform
from ._replay import WINDOWS, ReplayBatch, job_transition
from ._stale import (
    StaleBatch,
    age_one,
    checked_refresh,
    jobs_per_refresh,
    polled,
    stale_parts,
    stale_step_one,
)
from ._ticks import departed_from
from ._uniformization import UniformizedBatch, step_one, transition
