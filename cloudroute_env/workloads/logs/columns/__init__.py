"""One column of a log at a time: what its heading says, and what its first rows hold.

This folder offers `Column` and `Heading`, and the finding of a column by the name that a user gave.
"""

from ._columns import RANGE_END, SAMPLE_ROWS, Column, find, find_two, position
from ._headings import Heading, Stage, stage_of_event
