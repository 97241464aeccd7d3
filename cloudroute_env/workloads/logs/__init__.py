"""Request logs as people export them.

This folder offers `read_log`, which finds the arrival times in a file, and `fit_log`, which
estimates the model's parameters from them.
"""

from ._fit import Fit, fit_log
from ._log import READER_OPTIONS, Log, read_log

__all__ = ["READER_OPTIONS", "Fit", "Log", "fit_log", "read_log"]
