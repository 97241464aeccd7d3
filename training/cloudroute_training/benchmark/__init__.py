"""Training and scoring agents over many instances and seeds.

This folder offers `run_benchmark`, the suite of instances, and the `Benchmark` with its statistics.
"""

from ._record import BENCHMARK_RESULTS, CURVES_PICTURE, run_folder
from ._results import Benchmark
from ._run import SUITE, run_benchmark

__all__ = [
    "BENCHMARK_RESULTS",
    "CURVES_PICTURE",
    "SUITE",
    "Benchmark",
    "run_benchmark",
    "run_folder",
]
