"""The parts from which tracks are made: problems, what an agent is given, and a folder of runs.

Start reading at `_track.py`.
"""

from ._attempt import by_acting, carry_out, learned_from, stand_in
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
from ._meter import Conditions, OutOfStepsError, checkpoints
from ._metered_env import MeteredEnv
from ._policies import BEST_INDEX, best_index_policy
from ._problem import KnownTerms, Problem, fingerprint, with_hidden_rates
from ._track import Attempt, Learned, Learner, Track
