"""Local times, and the days on which the clocks change."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from cloudroute_env.support import Floats

_DAY, _HOUR, _QUARTER = 86_400, 3600, 900
_USUAL = ("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney")
_LEAST_MISSING = 12  # So many requests do not stay away from one hour by chance.


def _offsets(zone: str, moments: Floats) -> Floats:
    """For local times as seconds since 1970: the offsets before and after any change at them."""
    start = datetime(1970, 1, 1, tzinfo=UTC if zone == "UTC" else ZoneInfo(zone))
    local = [start + timedelta(seconds=moment) for moment in moments.tolist()]
    offsets = [[each.replace(fold=fold).utcoffset() for each in local] for fold in (0, 1)]
    return np.array(offsets, "m8[s]").astype(float)


def to_utc(times: Floats, origin: float, zone: str) -> None:
    """In place. The order of the rows tells the two passes through a repeated hour apart."""
    rows = np.flatnonzero(np.isfinite(times))
    rows = rows[:: -1 if len(rows) and times[rows[0]] > times[rows[-1]] else 1]
    quarters, which = np.unique((times[rows] + origin) // _QUARTER * _QUARTER, return_inverse=True)
    before, after = _offsets(zone, quarters)
    shifts = before[which]
    for day in np.unique(quarters[before > after] // _DAY):
        twice = np.flatnonzero(((before > after) & (quarters // _DAY == day))[which])
        if (steps := np.diff(times[rows[twice]], prepend=-np.inf)).min() < 0:
            second = twice[steps.argmin() :]
            shifts[second] = after[which[second]]
    times[rows] -= shifts


def changed_clocks(times: Floats, origin: float) -> tuple[str, str] | None:
    """A zone and a day on which the times repeat or skip an hour, as the zone's clocks do."""
    low, high = np.nanmin(times) + origin, np.nanmax(times) + origin
    days = np.arange(max(low, high - 30 * 365 * _DAY) // _DAY, high // _DAY + 2) * _DAY
    for zone in _USUAL:
        for day in days[:-1][np.diff(_offsets(zone, days)[0]) != 0]:
            before, after = _offsets(zone, hours := day + np.arange(24.0) * _HOUR)
            change = (before != after).argmax()
            start = hours[change] - origin
            near = (times[(times > start - _HOUR) & (times < start + 2 * _HOUR)] - start) / _HOUR
            early, inside, late = np.histogram(near, [-1, 0, 1, 2])[0]
            steps = np.diff(near[(near >= 0) & (near < 1)])
            is_ordered = len(steps) > 2 and min(np.mean(steps > 0.01), np.mean(steps < -0.01)) < 0.2
            is_doubled = inside > 1.5 * max(early, late) and min(early, late) >= 5 * _LEAST_MISSING
            is_twice = is_doubled or (is_ordered and abs(steps).max() > max(0.5, 9 / len(steps)))
            is_skipped = not inside and min(early, late) >= _LEAST_MISSING
            if is_twice if before[change] > after[change] else is_skipped:
                return zone, str(np.datetime64(int(day), "s"))[:10]
    return None
