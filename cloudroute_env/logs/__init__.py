"""Request logs as people export them.

This folder offers `read_log`, which finds the requests in a file. `formats` opens a file as a
table, `cells` reads its values and `columns` describes each column. The modules here decide what
the columns and the rows mean together; start reading at `_reading.py`.
"""

from ._fit import Fit, fit_log
from ._log import Log, quietly_read_log, read_log
from ._open_hours import open_hours
from ._options import READER_OPTIONS
from ._starting_point import _text, write_starting_point
