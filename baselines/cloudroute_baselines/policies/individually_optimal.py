"""IO, the individually optimal index: each job goes where it does best for itself."""

import numpy as np

from cloudroute_env.model.queue import Queue, abandonment_probability
from cloudroute_env.support import Floats

from .index_policy import running_maximum


def io_index(queue: Queue, size: int) -> Floats:
    """The job's own chance of a refund."""
    return running_maximum(abandonment_probability(queue, np.arange(size)))
