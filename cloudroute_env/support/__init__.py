"""Tools that know nothing about queues, for all four packages.

This folder offers `checks` on users' input, the reading of files as people save them, atomic
writing, safe text, the colour `palette`, the kernel decorators and the shared type aliases.
"""

from . import checks, palette
from ._compile import in_place, inlined, kernel, vectorised
from ._old_paths import keep_old_paths
from ._progress import Progress, StagedProgress, no_progress
from ._reading import detect_encoding, read_settings, read_table, table_header
from ._text import file_name, html_table, html_text, printable, write_table
from ._types import Array, Bools, Counts, Floats, Floats32, Info, Ints, PathLike, Streams
from ._writing import csv_text, refuse_existing, write_atomically

__all__ = [
    "Array",
    "Bools",
    "Counts",
    "Floats",
    "Floats32",
    "Info",
    "Ints",
    "PathLike",
    "Progress",
    "StagedProgress",
    "Streams",
    "checks",
    "csv_text",
    "detect_encoding",
    "file_name",
    "html_table",
    "html_text",
    "in_place",
    "inlined",
    "keep_old_paths",
    "kernel",
    "no_progress",
    "palette",
    "printable",
    "read_settings",
    "read_table",
    "refuse_existing",
    "table_header",
    "vectorised",
    "write_atomically",
    "write_table",
]
