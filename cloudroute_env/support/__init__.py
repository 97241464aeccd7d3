"""Tools that know nothing about queues, for all four packages.

This folder offers `checks` on users' input, the reading of files as people save them, atomic
writing and locks, progress, safe text, the colour `palette`, the kernel decorators, threads and
the shared type aliases.
"""

from . import checks, palette
from ._advice import advise, as_flags, as_keys, spelling
from ._compile import fused, in_place, inlined, kernel, lengthy, vectorised
from ._display import clear_line, show_progress
from ._old_paths import keep_old_paths
from ._progress import Progress, StagedProgress, no_progress, task, watching
from ._reading import detect_encoding, read_rows, read_settings, read_table, table_header
from ._text import file_name, html_table, html_text, printable, write_table
from ._threads import LEAST_BLOCKS, share_blocks
from ._types import Array, Bools, Counts, Floats, Floats32, Info, Ints, PathLike, Streams
from ._writing import (
    check_folder,
    check_output,
    csv_text,
    is_full_disk,
    locked,
    naming,
    require_apart,
    write_atomically,
)

__all__ = [
    "LEAST_BLOCKS",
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
    "advise",
    "as_flags",
    "as_keys",
    "check_folder",
    "check_output",
    "checks",
    "clear_line",
    "csv_text",
    "detect_encoding",
    "file_name",
    "fused",
    "html_table",
    "html_text",
    "in_place",
    "inlined",
    "is_full_disk",
    "keep_old_paths",
    "kernel",
    "lengthy",
    "locked",
    "naming",
    "no_progress",
    "palette",
    "printable",
    "read_rows",
    "read_settings",
    "read_table",
    "require_apart",
    "share_blocks",
    "show_progress",
    "spelling",
    "table_header",
    "task",
    "vectorised",
    "watching",
    "write_atomically",
    "write_table",
]
