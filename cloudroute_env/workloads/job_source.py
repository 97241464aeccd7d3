"""The jobs of one copy of a workload. No policy has any part in drawing them."""

import math
from typing import Any

import numpy as np

from cloudroute_env.model.instance import Instance
from cloudroute_env.support import Array, Floats, kernel

from .workload import Amounts, Workload


@kernel
def _change_time(
    work: Floats, rates: Floats, durations: Floats, factors: Floats, position: Floats
) -> int:
    """Turn the gaps of a unit-rate stream into gaps under the phases, in place.

    `position` has the phase, the time left in it, and the time that the next gap has taken so far.
    A new phase lasts its duration times the next of the `factors`. The work stops when those run
    out, and the result is the number of gaps that are done.
    """
    phase, left, taken = int(position[0]), position[1], position[2]
    done = used = 0
    while done < work.size and used < factors.size:
        if work[done] < rates[phase] * left:
            step = work[done] / rates[phase]
            work[done], left, taken = taken + step, left - step, 0.0
            done += 1
        else:
            work[done] -= rates[phase] * left
            phase, taken = (phase + 1) % rates.size, taken + left
            left = durations[phase] * factors[used]
            used += 1
    position[0], position[1], position[2] = phase, left, taken
    return done


@kernel
def _spread(starts: Floats, interval: float, row: int, time: float, draws: Floats) -> Floats:
    """The time of `row` and of those after it, where each lies anywhere in its interval.

    Given their number, Poisson arrivals are uniform. The first of r that are uniform in what is
    left of an interval comes after the share 1 − U^(1/r) of it, where U is one of the `draws`.
    """
    times = np.full(draws.size + 1, time)
    last, end = -1, 0.0  # The last row of the present interval, and when that ends.
    for k in range(draws.size):
        row += 1
        if row < starts.size:
            if row > last:
                last = np.searchsorted(starts, starts[row], side="right") - 1
                end = starts[row] + interval
                if last + 1 < starts.size:
                    end = min(end, starts[last + 1])
                time = max(time, starts[row])
            time += (end - time) * (1 - draws[k] ** (1 / (last - row + 1)))
        times[k + 1] = time
    return times


def phase_rates(instance: Instance, workload: Workload) -> Floats:
    """The arrival rate in each phase."""
    arrivals = workload.arrivals
    rates, durations = np.array(arrivals.rates), np.array(arrivals.durations)
    if arrivals.rescale and len(rates):
        rates *= instance.arrival_rate / np.average(rates, weights=durations)
    if len(rates) and np.mean(rates * durations) < 1e-3:
        raise ValueError("arrivals: a phase sees under 0.001 jobs on average; make them longer")
    return rates


class JobSource:
    # The generator's state and the place in the phases, as they were before the last `fill`.
    _before: tuple[Any, Floats] | None = None
    _times: Floats | None = None  # In a log of intervals: of the last `fill` and the next job.

    def __init__(self, instance: Instance, workload: Workload, rates: Floats, seed: int) -> None:
        self._instance, self._workload, self._rates = instance, workload, rates
        self._durations = np.array(workload.arrivals.durations)
        self._rng = np.random.default_rng(seed)
        self._row, self._place = 0, np.zeros(3)

    def rewind(self, anywhere: bool) -> int | None:
        """Go to the first job, or to one picked at random. Return how many a log has left."""
        rows, kind, rng = self._workload.rows, self._workload.arrivals.kind, self._rng
        if rows is not None:
            self._row = rows[rng.integers(len(rows)) if anywhere else 0]
            if (log := self._workload.arrivals.log) and log.interval:
                self._times = np.array([self._time_of_row(log.times, log.interval)])
            return rows.stop - self._row
        if kind != "poisson":
            jobs = self._rates * self._durations
            phase = (
                rng.choice(len(jobs), p=jobs / jobs.sum()) if anywhere or kind == "bursty" else 0
            )
            share = rng.exponential() if kind == "bursty" else rng.random() if anywhere else 1
            self._place[:] = phase, share * self._durations[phase], 0
        return None

    def _time_of_row(self, starts: Floats, interval: float) -> float:
        """A draw of the present row's time: the k-th of n uniform times has a beta distribution."""
        start = starts[self._row]
        first, stop = starts.searchsorted(start), starts.searchsorted(start, "right")
        length = min(interval, starts[stop] - start) if stop < len(starts) else interval
        return start + length * self._rng.beta(self._row - first + 1, stop - self._row)

    def reseed(self, seed: int, used: int, filled: int) -> None:
        """Take back the last `filled` jobs but for the first `used`, and go on from `seed`."""
        self._row -= filled - used
        if self._times is not None:
            self._times = self._times[: used + 1]
        if self._before is not None:
            self._rng.bit_generator.state, self._place = self._before
            self._under_phases(self._rng.standard_exponential(filled)[:used])
        self._rng = np.random.default_rng(seed)
        if self._workload.arrivals.kind == "bursty":  # What is left of a phase has no memory.
            self._place[1] = self._rng.exponential(self._durations[int(self._place[0])])

    def fill(self, upcoming: Floats) -> None:
        """Write the next jobs into `upcoming`. Past the end of a log, its last row repeats."""
        count, workload = len(upcoming), self._workload
        rows = np.arange(self._row, self._row + count)
        self._row += count
        upcoming[:, 0] = self._gaps(rows)
        upcoming[:, 1] = self._amounts(workload.sizes, rows, 1.0)
        upcoming[:, 2] = self._amounts(
            workload.deadlines, rows, 1 / self._instance.abandonment_rate
        )

    def _gaps(self, rows: Array) -> Floats:
        arrivals, rate = self._workload.arrivals, self._instance.arrival_rate
        if log := arrivals.log:
            if log.interval and self._times is not None:
                draws = self._rng.random(len(rows))
                self._times = _spread(log.times, log.interval, rows[0], self._times[-1], draws)
                gaps = np.diff(self._times)
            else:
                gaps = log.times.take(rows + 1, mode="clip") - log.times.take(rows, mode="clip")
            return gaps * arrivals.stretch(self._instance)
        if arrivals.kind == "poisson":
            return self._rng.standard_exponential(len(rows)) / rate
        self._before = self._rng.bit_generator.state, self._place.copy()
        return self._under_phases(self._rng.standard_exponential(len(rows)))

    def _under_phases(self, gaps: Floats) -> Floats:
        bursty, done = self._workload.arrivals.kind == "bursty", 0
        while done < len(gaps):
            factors = self._rng.standard_exponential(256) if bursty else np.ones(256)
            done += _change_time(gaps[done:], self._rates, self._durations, factors, self._place)
        return gaps

    def _amounts(self, amounts: Amounts, rows: Array, mean: float) -> Floats:
        if amounts.kind == "exponential":
            values = self._rng.standard_exponential(len(rows))
        elif amounts.kind == "lognormal":
            variance = math.log1p(amounts.cv**2)
            values = self._rng.lognormal(-variance / 2, math.sqrt(variance), len(rows))
        elif amounts.column is not None:
            values = amounts.column.take(rows, mode="clip")
        elif amounts.distribution is not None:
            values = amounts.distribution.rvs(size=len(rows), random_state=self._rng)
        else:
            values = np.ones(len(rows))
        return values if amounts.mean is None else values * (mean / amounts.mean)
