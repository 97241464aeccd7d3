"""The model's parameters from a log, and how far the log is from the model."""

import math
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cloudroute_env.model import Instance, Node
from cloudroute_env.support import Floats, checks

from ._log import Log, read_log
from ._records import Records

_WINDOW_JOBS = 50
_LEAST_WINDOWS = 10


@dataclass(frozen=True)
class Fit:
    """Rates are per second. Each of the three ratios is 1 in the model.

    `burstiness` is the squared coefficient of variation of the gaps, and `service_variability`
    that of the durations. `dispersion` is the variance over the mean of the arrivals in windows
    that hold 50 on average: it also shows slow swings in the rate.
    """

    requests: int
    seconds: float
    arrival_rate: float
    burstiness: float
    dispersion: float | None
    service_rate: float | None = None
    service_variability: float | None = None
    notes: tuple[str, ...] = ()

    def verdict(self) -> list[str]:
        """Plain sentences on whether the exact results apply to this traffic."""
        if self.requests < 100:
            return [f"{self.requests} requests are too few to judge how well the model fits."]
        # A ratio counts as off if it is so by a quarter, and by more than chance would make it.
        slack = 0.25 + 6 / math.sqrt(self.requests)
        windows_slack = 0.25 + 4 * math.sqrt(2 * _WINDOW_JOBS / self.requests)
        faults = []
        if abs(self.burstiness - 1) > slack:
            how = "burstier" if self.burstiness > 1 else "more regular"
            how = f"far {how}" if not 1 / 3 < self.burstiness < 3 else how
            faults.append(f"Arrivals are {how} than the Poisson stream of the model.")
        elif self.dispersion is not None and self.dispersion > 1 + windows_slack:
            faults.append("The arrival rate swings over time, and in the model it is constant.")
        if self.service_variability is not None and abs(self.service_variability - 1) > slack:
            how = "more" if self.service_variability > 1 else "less"
            faults.append(f"Durations vary {how} than the exponential times of the model.")
        if not faults:
            return ["The log is close to the model, so exact results are a fair guide."]
        return [*faults, "Exact results will not hold for it; use `cloudroute compare --trace`."]

    def instance(self, name: str) -> Instance:
        """A system to start from: one fast and one slow node at load 1, with long deadlines."""
        speed = self.service_rate or self.arrival_rate / 12
        servers = max(round(self.arrival_rate / speed), 2)
        fast = max(servers // 3, 1)
        nodes = [Node(fast, 1.5 * speed), Node(servers - fast, 0.75 * speed)]
        return Instance(self.arrival_rate, speed / 10, 0.2, "dbs", nodes, name)


def _squared_variation(values: Floats) -> float:
    return float(values.var() / values.mean() ** 2)


def fit_log(
    path: Path, duration_column: str | None, duration_unit: str | None, **options: Any
) -> tuple[Log, Fit]:
    """Read and measure a log. Durations are found by their heading, if it is a usual one."""
    from . import _columns, _values

    if duration_column is None:
        with checks.prefix_errors(path):
            duration_column = _columns.duration_column(Records(path, options.get("encoding")))
    if duration_unit is not None:
        duration_unit = checks.choice("duration_unit", duration_unit, _values.UNITS)
    # A request counts as an arrival even if its duration is missing.
    log = read_log(path, **options)
    windows = len(log.times) // _WINDOW_JOBS
    counts = np.histogram(log.times, windows)[0] if windows >= _LEAST_WINDOWS else None
    result = Fit(
        len(log.times),
        float(log.times[-1]),
        log.arrival_rate,
        _squared_variation(np.diff(log.times)),
        None if counts is None else float(counts.var(ddof=1) / counts.mean()),
    )
    if duration_column is None:
        return log, result
    unit, notes = duration_unit or _values.unit_in_name(duration_column), []
    if unit is None:
        if log.time_unit != "s":
            note = (
                f"The unit of {duration_column} is unclear; set --duration-unit for a service rate."
            )
            return log, replace(result, notes=(note,))
        notes = [
            f"{duration_column} is read as seconds, like the times; --duration-unit changes that."
        ]
    with warnings.catch_warnings(action="ignore"):
        timed = read_log(path, columns=[duration_column], **options)
    if missing := timed.bad_rows - log.bad_rows:
        notes.append(f"{missing:,} requests have no usable {duration_column}.")
    durations = timed.columns[duration_column] * _values.UNITS[unit or "s"]
    if not durations.any():
        return log, replace(result, notes=(f"{duration_column} is 0 in every row.",))
    return log, replace(
        result,
        service_rate=float(1 / durations.mean()),
        service_variability=_squared_variation(durations),
        notes=tuple(notes),
    )
