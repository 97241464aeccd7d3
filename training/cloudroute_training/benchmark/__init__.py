"""Running agents on the problems of a track, and putting them beside the entries.

This folder offers the runner and its two public forms. `protocol` has the parts of a track,
`learners` our own agents, `tracks` a module for each track, and `scorecard` the tables. Start
reading at `tracks/_online.py`.
"""

from ._public import run_benchmark, run_track
from ._run import run
from ._summary import Benchmark, summarise_and_draw
