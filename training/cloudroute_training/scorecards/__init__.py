"""A user's runs beside the entries that come with the package.

This folder offers `load_scorecard` and its result, and reads the runs of a folder and of the
entries. Start reading at `_scorecard.py`.
"""

from ._entries import ENTRIES, POLICIES_FILE, entries_of, entry_text
from ._runs import TRACK_JOURNAL, checked_run, folder_runs, policies_for
from ._scorecard import Scorecard, load_scorecard, make_scorecard
from ._standings import REGRET_STEPS, cells, regret_at, verdict

__all__ = [
    "ENTRIES",
    "POLICIES_FILE",
    "REGRET_STEPS",
    "TRACK_JOURNAL",
    "Scorecard",
    "cells",
    "checked_run",
    "entries_of",
    "entry_text",
    "folder_runs",
    "load_scorecard",
    "make_scorecard",
    "policies_for",
    "regret_at",
    "verdict",
]
