"""The work in a log's durations, with its legs, its outliers and the jobs that still run."""

import numpy as np
import polars as pl

from cloudroute_env.support import Array, Bools, Floats, write_time

from .questions import Question

LEAST_ROWS = 20  # Among fewer, one row may carry most of the work or of the span by chance.
OUTLIERS = [{"outliers": "drop"}, {"outliers": "keep"}]


def of_requests(keys: Array, durations: Floats) -> Floats:
    """For each row the sum over the rows with its key, unless those always repeat one duration."""
    frame, legs = pl.DataFrame({"key": keys, "leg": durations}, nan_to_null=True), pl.col("leg")
    are_copies = frame.select((legs.max() == legs.min()).over("key").all()).item()
    whole = legs.max() if are_copies else pl.when(legs.count() > 0).then(legs.sum())
    return frame.select(whole.over("key")).to_series().to_numpy()


def drop_outliers(durations: Floats, lines: Array, is_timed: bool, may: bool) -> list[str]:
    """Leave out each value that is most of the work, or ask whether it `may`. Return the notes."""
    notes = []
    while (count := np.count_nonzero(known := ~np.isnan(durations))) >= LEAST_ROWS:
        rows = np.flatnonzero(durations == (most := np.nanmax(durations)))
        if most * len(rows) <= durations.sum(where=known) / 2 or len(rows) > count // 200 + 1:
            break
        longest = write_time(most) if is_timed else f"{most:,}"
        cause = f"the longest duration, {longest} in line {lines[rows[0]]:,}, is most of the work"
        if not may:
            raise Question(cause, OUTLIERS)
        notes.append(f"A duration is left out, as {cause}.")
        durations[rows] = np.nan
    return notes


def censored(times: Floats, durations: Floats, missing: Bools, starts: Floats | None) -> Floats:
    """How long each job that was still running had run when the log was cut.

    A job that has one of the `starts` and no end is running. Without those, the rows that lack a
    duration must be later than chance would make them. None is far older than any that has ended.
    """
    if starts is not None:
        cut = np.nanmax([times[-1], np.nanmax(times + durations), np.nanmax([0, *starts[missing]])])
        ages = cut - starts[missing]
    else:
        error = times.std() * np.sqrt(np.mean(~missing) / missing.sum())
        is_late = times[missing].mean() > times.mean() + 2.5 * error
        ages = times[-1] - times[missing & is_late]
    return ages[ages <= 2 * np.nanmax(durations)]
