"""A user's runs beside the entries that come with the package.

This folder offers `load_scorecard` and its result, and reads the runs of a folder and of the
entries. Start reading at `_scorecard.py`.
"""

from ._reading import ENTRIES, POLICIES_FILE, entries_of, entry_text, folder_runs
from ._scorecard import Scorecard, load_scorecard, make_scorecard
from ._scores import geometric_mean
from ._sections import Section, score_sections
from ._standings import limit_note
