"""The arrivals of a log and a policy's losses, by the time of day."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cloudroute_baselines.agent import AgentLike
from cloudroute_env.envs import Setting
from cloudroute_env.support import SECONDS, Floats, Ints

from ._simulation import adapt_to_workload, count_replays, refunds, replay
from .adapter import empty_totals

_JOBS = 1_000_000
_HOUR, _DAY = SECONDS["h"], SECONDS["d"]
_SHORT_LOG, _SHORT_PERIOD = 2 * _HOUR, 300.0


class Hours(NamedTuple):
    """A log of several days has each hour of the day once. One of under two hours has shorter rows.

    `starts` are in seconds from midnight or, if the log has no clock, from its first request.
    """

    starts: Floats
    length: float
    requests: Ints
    outsourced: dict[str, Floats]  # Shares of those requests, like `abandoned`.
    abandoned: dict[str, Floats]


def by_the_hour(policies: Mapping[str, tuple[Setting, AgentLike]], seed: int = 0) -> Hours:
    """Simulate each policy in its own setting. All have the same rows of one log."""
    setting = next(iter(policies.values()))[0]
    log, rows = setting.workload and setting.workload.arrivals.log, setting.log_rows
    if not (log and rows):
        raise ValueError("the jobs are not from a log")
    times = log.times[rows.start : rows.stop] - log.times[0] + (log.clock or 0)
    length = _HOUR if times[-1] - times[0] >= _SHORT_LOG else _SHORT_PERIOD
    periods = (times // length).astype(np.int64)
    # Within one day, the hours after midnight stay behind those before it.
    periods %= (
        round(_DAY / length) if periods[-1] - periods[0] >= _DAY / length else periods[-1] + 1
    )
    first = np.flatnonzero(np.diff(periods, prepend=-1))
    stretches, lowest = np.diff(first, append=len(times)), periods.min()
    requests, replays = np.bincount(periods - lowest), count_replays(len(rows), _JOBS)
    hours = Hours((lowest + np.arange(len(requests))) * length % _DAY, length, requests, {}, {})
    for name, (setting, agent) in policies.items():
        adapter = adapt_to_workload(setting, agent)[0]
        totals = empty_totals(adapter.instance, len(requests))
        for row, each in zip(
            periods[first] - lowest, replay(adapter, stretches, replays, seed), strict=True
        ):
            totals[row] += each.sum(axis=0)
        jobs = replays * np.maximum(requests, 1)
        hours.outsourced[name] = totals[:, 1] / jobs
        hours.abandoned[name] = refunds(adapter.instance, totals, replays * requests) / jobs
    return hours
