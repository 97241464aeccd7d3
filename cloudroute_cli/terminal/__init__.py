"""What the commands share: their common `options`, and the printing of results and progress."""

from . import options
from ._output import note, print_json, print_table, progress, report_failures, say, staged_progress

__all__ = [
    "note",
    "options",
    "print_json",
    "print_table",
    "progress",
    "report_failures",
    "say",
    "staged_progress",
]
