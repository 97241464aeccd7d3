"""Request logs as people export them.

This folder offers `read_log`, which finds the requests in a file, and `fit_log`, which estimates
the model's parameters from them. `formats` opens a file as a table and `cells` reads its values.
The modules here decide what the columns and the rows mean; start reading at `_reading.py`.
"""

from ._fit import Fit, fit_log
from ._log import Log, quietly_read_log, read_log
from ._options import READER_OPTIONS
from ._starting_point import write_starting_point
