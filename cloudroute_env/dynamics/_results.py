"""What a step of either system returns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cloudroute_env.support import Array, Bools, Counts, Floats, Floats32, Ints, inlined, kernel


class Transition(NamedTuple):
    """What happened from the arrival of one job to the arrival of the next."""

    reward: float
    elapsed: float
    abandoned: int
    outsourced: bool
    departed: int  # How many entries of the system's `departures` array are in use.
    risk: float  # The chance that this job is refunded, as far as that is known when it is routed.


class Transitions(NamedTuple):
    """One step of many copies of a system, with a row for each copy."""

    observations: Floats32
    rewards: Floats
    elapsed: Floats
    abandoned: Ints
    outsourced: Bools
    masks: NDArray[np.int8]


@inlined
def write_observations(
    nodes: Array, jobs: Counts, observations: Floats32, masks: NDArray[np.int8]
) -> None:
    for entry in range(jobs.size):
        observations.flat[entry] = jobs.flat[entry]
    for k in range(len(nodes)):
        capacity = nodes[k].capacity
        for row in range(len(jobs)):
            masks[row, k + 1] = jobs[row, k] < capacity


@kernel
def empty_transitions(rows: int, width: int, nodes: int) -> Transitions:
    """The arrays for a step to fill."""
    return Transitions(
        observations=np.empty((rows, width), np.float32),
        rewards=np.zeros(rows),
        elapsed=np.zeros(rows),
        abandoned=np.zeros(rows, np.int64),
        outsourced=np.zeros(rows, np.bool_),
        masks=np.ones((rows, nodes + 1), np.int8),
    )
