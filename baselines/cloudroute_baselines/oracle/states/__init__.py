"""The states on which the exact methods work, behind one interface. Start reading at `space.py`.

The `StateGrid` has every combination of job counts. `LumpedStates` only know how many of the
identical nodes hold each number of jobs.
"""
