"""Long jobs that run on many cores and can be resumed.

This folder offers the paper's study, and the workers and the journal that the benchmark also uses.
"""

from ._grid import StudyGrid, StudyPoint, load_grid
from ._published import PUBLISHED_GAPS, PUBLISHED_IMPROVEMENTS
from ._study import (
    PAPER_POLICIES,
    STUDY_POLICIES,
    STUDY_RESULTS,
    Study,
    Summary,
    load_study,
    profits,
    run_study,
)
