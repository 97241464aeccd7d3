"""Running agents on the online, the stale and the offline track. This folder offers `run_track`."""

from ._run import SCORECARD_PAGE, run_track

__all__ = ["SCORECARD_PAGE", "run_track"]
