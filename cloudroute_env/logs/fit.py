"""The model's parameters from a log, how well the model fits, and a file to start from."""

import json
import math
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from cloudroute_env.model.files import load_instance
from cloudroute_env.support import (
    SECONDS,
    Array,
    Floats,
    advise,
    checks,
    plural,
    printable,
    rounded,
    write_atomically,
    write_time,
)

from .log import choices, mean_rate, read_rows
from .open_hours import open_hours

_WINDOW_JOBS = 50
_LEAST_WINDOWS = 10
_MOST_INTERVALS = 10_000_000
_HIGHEST_LOAD = 0.9
_BUSY_SERVERS = 10  # On average, where the log does not say how long a job takes.
_PATIENCE = 10  # In service times.


@dataclass(frozen=True)
class Fit:
    """Rates are per second. Each of the three ratios is 1 in the model.

    `burstiness` is the squared coefficient of variation of the gaps, and `service_variability`
    that of the durations. `dispersion` is the variance over the mean of the arrivals in so many
    `windows`, which hold at least 50 on average: it also shows slow swings in the rate. The log
    is open for `open_seconds` in so many `open_spells`. `reading` says how the file was read.
    """

    requests: int
    seconds: float
    arrival_rate: float
    burstiness: float | None
    dispersion: float | None
    windows: int
    service_rate: float | None
    service_variability: float | None
    abandonment_rate: float | None
    open_arrival_rate: float
    open_seconds: float
    open_spells: int
    first_rows: list[dict[str, Any]]
    notes: list[str]
    reading: Mapping[str, Any]

    def choices(self) -> list[str]:
        return list(choices(self.reading))

    def to_dict(self) -> dict[str, Any]:
        fields = asdict(self)
        reading = fields.pop("reading")
        return fields | reading | {"verdict": " ".join(self.verdict())}

    def verdict(self) -> list[str]:
        """Plain sentences on whether the exact results apply to this traffic."""
        if self.requests < 100:
            return [f"{self.requests} requests are too few to judge how well the model fits."]
        # A ratio counts as off if it is so by a quarter, and by more than chance would make it.
        slack = 0.25 + 6 / math.sqrt(self.requests)
        windows_slack = 0.25 + 4 * math.sqrt(2 / max(self.windows, 1))
        faults = []
        if self.burstiness is not None and abs(self.burstiness - 1) > slack:
            how = "burstier" if self.burstiness > 1 else "more regular"
            how = f"far {how}" if not 1 / 3 < self.burstiness < 3 else how
            faults.append(f"Arrivals are {how} than the Poisson stream of the model.")
        elif self.dispersion is not None and self.dispersion > 1 + windows_slack:
            faults.append("The arrival rate swings over time, and in the model it is constant.")
        if self.service_variability is not None and abs(self.service_variability - 1) > slack:
            how = "more" if self.service_variability > 1 else "less"
            faults.append(f"Durations vary {how} than the exponential times of the model.")
        if not faults and self.burstiness is None:
            return ["The rate is steady, but the log cannot show bursts inside an interval."]
        if not faults:
            return ["The log is close to the model, so exact results are a fair guide."]
        return [
            *faults,
            "The model's figures will not hold for it; use `cloudroute compare --trace`.",
        ]


def _squared_variation(values: Floats) -> float:
    known = np.isfinite(values)
    return float(values.var(where=known) / values.mean(where=known) ** 2)


def _per_window(times: Floats, counts: Array | None, interval: float | None) -> Array:
    """The arrivals in windows of equal length. A window is a whole number of intervals."""
    requests = len(times) if counts is None else int(counts.sum())
    if interval is None:
        windows = requests // _WINDOW_JOBS
        return np.histogram(times, windows)[0] if windows else np.zeros(0)
    places = (times / interval).round().astype(np.int64)
    intervals = int(places[-1]) + 1
    width = max(-(-_WINDOW_JOBS * intervals // requests), -(-intervals // _MOST_INTERVALS))
    return np.bincount(places // width, counts)[: intervals // width]


def _notes_on_gaps(gaps: Floats) -> Iterator[str]:
    if len(gaps) >= 20 and gaps.max() > gaps.sum() / 2:
        yield (
            f"One gap of {write_time(gaps.max())} is {gaps.max() / gaps.sum():.0%} of the whole "
            "time, and lowers the rate. Check the first and the last time."
        )
    ties, tick = np.mean(gaps == 0), float(f"{gaps.min(where=gaps > 0, initial=np.inf):.3g}")
    if ties > 0.2 and np.mean(gaps[gaps > 0] < 1.5 * tick) > 0.2:
        yield (
            f"{ties:.0%} of the requests have the time of the one before. If they did not come in "
            f"batches, the clock is coarse, and {advise({'interval': write_time(tick)})} "
            "spreads them out."
        )


def fit_log(path: Path, options: dict[str, Any]) -> Fit:
    """Read and measure a log. The `options` are those of `read_log`."""
    reading = read_rows(path, (), options)
    times, counts, interval = reading.times, reading.counts, reading.interval
    notes, burstiness = reading.doubts + reading.notes, None
    if counts is not None:  # A log begins with its first request, and ends with its last.
        first, last = np.flatnonzero(counts)[[0, -1]]
        times, counts = times[first : last + 1] - times[first], counts[first : last + 1]
    if interval is None:
        gaps = np.diff(times)
        burstiness = _squared_variation(gaps)
        notes += _notes_on_gaps(gaps)
    requests = len(times) if counts is None else int(counts.sum())
    windows = _per_window(times, counts, interval)
    has_windows = len(windows) >= _LEAST_WINDOWS and windows.any()
    hours = open_hours(times, counts, interval)
    return Fit(
        requests=requests,
        seconds=float(times[-1]) + (interval or 0),
        arrival_rate=mean_rate(requests, float(times[-1]), interval),
        burstiness=burstiness,
        dispersion=float(windows.var(ddof=1) / windows.mean()) if has_windows else None,
        windows=len(windows),
        service_rate=reading.mean_duration and 1 / reading.mean_duration,
        service_variability=None
        if reading.durations is None
        else _squared_variation(reading.durations),
        abandonment_rate=reading.abandonment_rate,
        open_arrival_rate=hours.arrival_rate,
        open_seconds=hours.seconds,
        open_spells=hours.spells,
        first_rows=reading.first_rows,
        notes=notes,
        reading=reading.about
        | {"interval": interval, "bad_rows": reading.bad_rows, "bad_lines": reading.bad_lines},
    )


def _write_rate(per_second: float) -> str:
    unit = next((unit for unit in ("s", "min", "h") if per_second * SECONDS[unit] >= 1), "d")
    return f"{rounded(per_second * SECONDS[unit], 4)}/{unit}"


def _text(fit: Fit, name: str, options: Mapping[str, Any]) -> tuple[str, str]:
    """The file in TOML, and a sentence about its nodes."""
    if fit.service_rate:
        time, origin = 1 / fit.service_rate, "The mean duration in the log."
    else:
        time = float(rounded(_BUSY_SERVERS / fit.open_arrival_rate, 1))
        origin = "A guess, as the log gives no mean duration."
    # Jobs that outlast an open spell are served in the closed hours too.
    is_open_only = fit.open_seconds < fit.seconds and time < fit.open_seconds / fit.open_spells
    rate, hours = (
        (fit.open_arrival_rate, " in its open hours") if is_open_only else (fit.arrival_rate, "")
    )
    patience, basis = write_time(_PATIENCE * time, 1), "A guess."
    if fit.abandonment_rate:
        patience = write_time(1 / fit.abandonment_rate)
        basis = "The time waited by all requests in the log, divided by the number who abandoned."
    busy = rate * time
    servers = math.ceil(busy / _HIGHEST_LOAD - 1e-9) or 1
    small = (servers + 1) // 3
    pools = {"small": small, "large": servers - small} if small else {"only": 1}
    size = f"{plural(servers, 'server')} at a load of {rounded(busy / servers, 2)}{hours}"
    setting = "open_hours = true\n" if is_open_only else ""
    text = f"""\
# A system for the {fit.requests:,} requests of a log.
# Put in your own figures wherever a comment says "A guess".
format_version = {5 if options else 4 if is_open_only else 1}
name = {json.dumps(printable(name), ensure_ascii=False)}

# The mean rate of the log{hours}. A replay is sped up or slowed down to this rate.
arrival_rate = "{_write_rate(rate)}"
{setting}# {basis}
# It is the mean of an exponential time until a job's deadline, after which the job is refunded.
# For a fixed timeout, use a workload with deadlines = "deterministic".
patience = "{patience}"
# A guess. With "dbs" a job must begin its service by the deadline, and with "des" end it.
deadline = "dbs"
# A guess. What it costs to outsource a job, as a share of the job's price.
outsourcing_cost = 0.2

# A guess: {size}.
# The load is the share of the time that they would be busy if they took every job.
# Each node is a queue in front of its own servers.
"""
    nodes = (
        f'[[nodes]]\nname = "{pool}"\nservers = {count}\n'
        f'service_time = "{write_time(time)}"  # {origin}\n'
        for pool, count in pools.items()
    )
    kept = "\n# How the log is read, wherever it is replayed on this system.\n" if options else ""
    kept += tomli_w.dumps({"reading": options} if options else {})
    return text + "\n".join(nodes) + kept, size


def write_starting_point(fit: Fit, options: Mapping[str, Any], path: Path, overwrite: bool) -> str:
    """Write the file, which has no comments if it is JSON. Return the system's size in words."""
    text, size = _text(fit, path.stem, options)
    fields = tomllib.loads(text)
    with checks.prefix_errors("no instance can carry this log"):
        load_instance(fields)
    is_json = path.suffix.lower() == ".json"
    write_atomically(
        path, json.dumps(fields, indent=2) + "\n" if is_json else text, overwrite=overwrite
    )
    return size
