"""The parts from which tracks are made: problems, what an agent is given, and a folder of runs.

Start reading at `_track.py`.
"""

from ._attempt import by_acting, carry_out, learned_from, policies_for
from ._folder import (
    RESULTS_FILE,
    SCORECARD_PAGE,
    RunKey,
    RunResult,
    TrackFolder,
    checked_run,
    grouped,
    regret_at,
    run_key,
)
from ._meter import OutOfStepsError
from ._metered_env import MeteredEnv
from ._problem import KnownTerms, Problem, fingerprint, with_hidden_rates
from ._track import Attempt, Learned, Learner, Track
