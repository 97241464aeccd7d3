"""Training and scoring agents over many instances and seeds.

This folder offers `run_benchmark`, the suite of instances, and the `Benchmark` with its statistics.
The other tracks share its checks on agents, instances and seeds.
"""

from ._arguments import SUITE, chosen_runs, import_agent
from ._record import BENCHMARK_RESULTS, CURVES_PICTURE, checked_entry, run_folder
from ._results import Benchmark, Entry, grouped
from ._run import collect, run_benchmark
from ._statistics import median_interval

__all__ = [
    "BENCHMARK_RESULTS",
    "CURVES_PICTURE",
    "SUITE",
    "Benchmark",
    "Entry",
    "checked_entry",
    "chosen_runs",
    "collect",
    "grouped",
    "import_agent",
    "median_interval",
    "run_benchmark",
    "run_folder",
]
