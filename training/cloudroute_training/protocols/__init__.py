"""The rules of the tracks: their problems, and what an agent is given.

This folder offers `TRACKS`, the `Problem`s of each, and `attempt`, which hands an agent function a
metered environment or a dataset. docs/tracks.md has the rules in words. Start reading at
`_problems.py`.
"""

from ._attempt import BEHAVIOUR, attempt
from ._meter import OutOfStepsError
from ._metered_env import MeteredEnv
from ._problems import TRACKS, KnownTerms, Problem, Track, fingerprint, problems_of

__all__ = [
    "BEHAVIOUR",
    "TRACKS",
    "KnownTerms",
    "MeteredEnv",
    "OutOfStepsError",
    "Problem",
    "Track",
    "attempt",
    "fingerprint",
    "problems_of",
]
