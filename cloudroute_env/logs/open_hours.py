"""The hours in which a log's requests come."""

import math
from typing import NamedTuple

import numpy as np

from cloudroute_env.support import SECONDS, Array, Floats

from .log import mean_rate

_HOUR = SECONDS["h"]
_SURPRISE = 5  # A steady Poisson stream shows a closed spell in about one log of e to this power.


class OpenHours(NamedTuple):
    arrival_rate: float
    spells: int
    seconds: float


def open_hours(times: Floats, counts: Array | None, interval: float | None) -> OpenHours:
    """A gap is closed time if it lasts an hour or more, and is too long to have come by chance.

    With `counts`, each time stands for so many requests. A spell between two such gaps counts as at
    least an hour, and a single stray request as nothing.
    """
    if counts is not None:
        times, counts = times[counts > 0], counts[counts > 0]
    requests, length = len(times) if counts is None else int(counts.sum()), interval or 0
    gaps, span = np.diff(times), float(times[-1] - times[0])
    long = np.flatnonzero(gaps >= _HOUR + length)
    if len(long):
        window = max(_HOUR, length)
        hourly = np.bincount(np.unique(times // window, return_inverse=True)[1], counts)
        # Pairs of requests in one hour give a low estimate of the rate that ignores empty hours.
        pairs = float((hourly * (hourly - 1.0)).sum() / 2)
        rate = 2 * (pairs - 3 * math.sqrt(pairs)) / (requests * window)
        long = long[(gaps[long] - length) * rate > math.log(len(times)) + _SURPRISE]
    first, last = np.append(0, long + 1), np.append(long, len(gaps))
    inside = last - first + 1 if counts is None else np.add.reduceat(counts, first)
    lengths = (times[last] - times[first] + length)[inside > 1]
    inside = inside[inside > 1]
    if not (len(long) and len(inside)):
        return OpenHours(mean_rate(requests, span, interval), 1, span + length)
    if interval is None:  # A spell opens about one gap before its first request, and closes so too.
        lengths *= (inside + 1) / (inside - 1)
    seconds = min(float(np.maximum(lengths, _HOUR).sum()), span + length)
    return OpenHours(float(inside.sum() / seconds), len(inside), seconds)
