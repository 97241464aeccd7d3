"""The states on which the exact methods work, behind one interface.

A `StateSpace` numbers an instance's states, says where a job's coming or going leads, and brings
the kernels that sweep them. The `StateGrid` has every combination of job counts. `LumpedStates`
only knows how many of the identical nodes hold each number of jobs. Start reading at `_space.py`.
"""

from collections.abc import Sequence

from cloudroute_env.model import Instance, is_lumped

from ._box import BLOCK, Box, RegimeRates
from ._lattice import Lattice
from ._lumped import LumpedStates
from ._numbering import Numbering
from ._space import NO_ROOM, StateGrid, StateSpace


def state_space(instance: Instance, max_jobs: Sequence[int] | None = None) -> StateSpace:
    """The states on which the instance is solved."""
    return (LumpedStates if is_lumped(instance) else StateGrid)(instance, max_jobs)
