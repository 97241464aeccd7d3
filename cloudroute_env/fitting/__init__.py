"""The model's parameters from a log, as `cloudroute fit` shows them.

This folder offers `fit_log`, which estimates them, and the instance file that is written from them.
"""

from ._fit import Fit, fit_log
from ._starting_point import write_starting_point
