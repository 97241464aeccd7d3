"""The standard track, with its own kind of folder and its own summary."""

from ._folder import learning_curve, run_folder
from ._summary import Benchmark
from ._track import SUITE, TRACK
