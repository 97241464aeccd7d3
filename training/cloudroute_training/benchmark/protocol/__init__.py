"""The parts from which tracks are made: problems, what an agent is given, and a folder of runs.

Start reading at `_track.py`.
"""

from ._execute import by_acting, execute, failed_result, learned_from
from ._folder import (
    ORIGIN,
    RESULTS_FILE,
    SCORECARD_PAGE,
    RunKey,
    RunResult,
    TrackFolder,
    checked_run,
    failures_among,
    grouped,
    problem_key,
    regret_at,
    run_key,
)
from ._policies import BEST_INDEX
from ._problem import Problem, fingerprint, with_hidden_rates
from ._track import Learned, Learner, RunSpec, Track
