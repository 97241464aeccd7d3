"""The standard track, with its own kind of folder and its own summary."""

from ._folder import CURVES_PICTURE, run_folder
from ._summary import Benchmark
from ._track import SUITE, TRACK
