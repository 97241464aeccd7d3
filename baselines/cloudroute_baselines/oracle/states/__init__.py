"""The states on which the exact methods work, behind one interface.

A `StateSpace` numbers an instance's states, says where a job's coming or going leads, and brings
the kernels that sweep them. The `StateGrid` has every combination of job counts. `LumpedStates`
only knows how many of the identical nodes hold each number of jobs. Start reading at `space.py`.
"""
