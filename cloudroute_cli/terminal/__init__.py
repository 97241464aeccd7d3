"""What the commands share: their common `options`, and the printing of results and notes."""

from . import options
from ._groups import GroupedHelp, reads_a_log
from ._output import note, print_json, print_table, report_failures, say
