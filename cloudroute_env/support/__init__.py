"""Tools that know nothing about queues: checks on input, files, progress, workers and compiling."""

from . import checks, palette
from ._advice import advise, as_flags, as_keys, spelling
from ._arrays import read_arrays
from ._compile import fused, in_place, inlined, kernel, lengthy, vectorised
from ._isolation import IsolatedCall, Isolation, call_alone, explain, is_users, kill_with_children
from ._journal import Journal, stored_rows, stored_settings, write_results
from ._pickles import offer_lazily, register_pickle_paths, set_renamed_state
from ._progress import Progress, StagedProgress, no_progress, show_progress, task
from ._reading import detect_encoding, read_settings, read_table, shipped_table, table_header
from ._seeding import GLOBAL_GENERATORS, globals_restored, one_thread, seeded_globals
from ._signals import raising_on
from ._text import file_name, plural, printable, write_table
from ._threads import LEAST_BLOCKS, collect_garbage_rarely, share_blocks
from ._times import (
    SECONDS,
    SPELLINGS,
    RateReader,
    checked_time,
    read_time,
    rounded,
    unit_of,
    write_time,
)
from ._types import Array, Bools, Counts, Floats, Floats32, Info, Ints, PathLike, Streams
from ._workers import attempt, describe, run_tasks
from ._writing import (
    check_folder,
    check_output,
    check_page,
    csv_text,
    is_full_disk,
    locked,
    naming,
    require_apart,
    write_atomically,
)
