"""How jobs arrive, how large they are and how long they wait.

The workload gives the shapes and the instance the means: jobs arrive at the mean rate λ, a job of
size s takes s/μ at a node with sizes averaging 1, and deadlines average 1/θ. A part that has
`rescale = false` keeps its own numbers instead.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from cloudroute_env.logs.log import Log, read_log
from cloudroute_env.logs.open_hours import open_hours
from cloudroute_env.logs.options import READER_OPTIONS, with_defaults
from cloudroute_env.model.instance import Instance
from cloudroute_env.support import Floats, PathLike, as_keys, checks, read_settings, spelling

FORMAT_VERSION = 1
_PARTS = ("arrivals", "sizes", "deadlines")
_ARRIVAL_KEYS = {
    "poisson": (),
    "bursty": ("rates", "durations", "rescale"),
    "daily": ("rates", "period", "rescale"),
    "log": ("path", "times", "columns", "rows", "rescale", *READER_OPTIONS),
}
_AMOUNT_KEYS = {
    "exponential": (),
    "deterministic": (),
    "lognormal": ("cv",),
    "scipy": ("name", "args", "rescale"),
    "log": ("column", "rescale"),
}


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Poisson arrivals whose rate goes round the phases `rates`, or else the rows of a `log`.

    A phase lasts `durations`: on average if "bursty", and exactly if "daily".
    """

    kind: str
    rates: tuple[float, ...] = ()
    durations: tuple[float, ...] = ()
    log: Log | None = None
    rescale: bool = True

    @cached_property
    def open_rate(self) -> float:
        """That of the log in its open hours."""
        assert self.log is not None
        return open_hours(self.log.times, None, self.log.interval).arrival_rate

    def stretch(self, instance: Instance) -> float:
        """How many times longer the gaps of the log are in a replay on `instance`."""
        if self.log is None or not self.rescale:
            return 1
        rate = self.open_rate if instance.open_hours else self.log.arrival_rate
        return rate / instance.arrival_rate


@dataclass(frozen=True, eq=False)
class Amounts:
    """Sizes or deadlines. `distribution` or `column` is divided by `mean` to rescale it."""

    kind: str
    cv: float = 1.0
    distribution: Any = None
    column: Floats | None = None
    mean: float | None = 1.0


@dataclass(frozen=True, eq=False)
class Workload:
    """How jobs arrive, how large they are and how long they wait. `load_workload` makes one.

    Attributes:
        arrivals: The distribution of the arrival times, or the log that they come from.
        sizes: The distribution of the job sizes.
        deadlines: The distribution of the deadlines.
        rows: The rows of the log that are in use, or None if there is no log.

    Examples:
        >>> import numpy as np
        >>> from cloudroute_env import Log, load_workload
        >>> earlier, later = load_workload(Log(np.arange(10.0))).split(0.7)
        >>> later.rows
        range(7, 10)
    """

    arrivals: Arrivals
    sizes: Amounts
    deadlines: Amounts
    rows: range | None = None

    def fingerprint(self) -> str:
        """A short text that differs between workloads, for the records of saved agents."""
        arrivals, digest = self.arrivals, hashlib.sha256()
        digest.update(
            repr((arrivals.rates, arrivals.durations, arrivals.rescale, self.rows)).encode()
        )
        digest.update(arrivals.log.times.tobytes() if arrivals.log else b"")
        if arrivals.log and arrivals.log.interval:
            digest.update(repr(arrivals.log.interval).encode())
        for amounts in (self.sizes, self.deadlines):
            shape = amounts.distribution and amounts.distribution.ppf([0.1, 0.5, 0.9]).tolist()
            digest.update(repr((amounts.kind, amounts.cv, amounts.mean, shape)).encode())
            digest.update(b"" if amounts.column is None else amounts.column.tobytes())
        return f"{arrivals.kind}-{digest.hexdigest()[:12]}"

    def _is_the_models(self) -> bool:
        kinds = self.arrivals.kind, self.sizes.kind, self.deadlines.kind
        return kinds == ("poisson", "exponential", "exponential")

    def _fixed_gaps(self, instance: Instance) -> Floats | None:
        """The gaps of a replay, if they are all that sets it apart from the model."""
        log, rows = self.arrivals.log, self.rows
        if log is None or rows is None or log.interval or len(rows) < 2:
            return None
        if {self.sizes.kind, self.deadlines.kind} != {"exponential"}:
            return None
        return np.diff(log.times[rows.start : rows.stop]) * self.arrivals.stretch(instance)

    def split(self, share: float = 0.7) -> tuple["Workload", "Workload"]:
        """The earlier `share` of a log's rows, and the rest. Without a log, itself twice."""
        share = checks.number("share", share, 0, 1)
        if self.rows is None:
            return self, self
        cut = round(share * len(self.rows))
        return replace(self, rows=self.rows[:cut]), replace(self, rows=self.rows[cut:])


WorkloadLike: TypeAlias = Workload | Log | PathLike | Mapping[str, Any] | None


def load_workload(source: WorkloadLike = None, instance: Instance | None = None) -> Workload:
    """Build a workload, which gives the shapes of the traffic. The instance gives its means.

    Args:
        source: A TOML or JSON file, a dict with the same keys, or a `Log`. The keys are `arrivals`,
            `sizes` and `deadlines`. Each is the name of a kind, or a table with `kind` and its
            options, which docs/workloads.md lists. In a dict it may also be a `Log` or a frozen
            SciPy distribution. What is left out is as in the model, with Poisson arrivals and
            exponential sizes and deadlines.
        instance: Its `reading` has the options for a log, where the workload does not give them.

    Examples:
        >>> from cloudroute_env import load_workload
        >>> sizes = {"kind": "lognormal", "cv": 2}
        >>> load_workload({"arrivals": "bursty", "sizes": sizes}).deadlines.kind
        'exponential'
    """
    if isinstance(source, Workload):
        return source
    if isinstance(source, Log):
        source = {"arrivals": source}
    reading = (instance and instance.reading) or {}
    if source is None or isinstance(source, Mapping):
        return _from_dict(source or {}, Path(), reading)
    with checks.prefix_errors(source), spelling(as_keys):
        return _from_dict(read_settings(Path(source)), Path(source).parent, reading)


def _from_dict(data: Any, folder: Path, reading: Mapping[str, Any]) -> Workload:
    fields = checks.table("a workload", data, (*_PARTS, "format_version"))
    checks.format_version(fields.get("format_version", 1), FORMAT_VERSION)
    specs = {}
    for part in _PARTS:
        with checks.prefix_errors(part):
            specs[part] = _spec(
                fields.get(part), _ARRIVAL_KEYS if part == "arrivals" else _AMOUNT_KEYS
            )
    columns = [str(specs[part]["column"]) for part in _PARTS[1:] if "column" in specs[part]]
    with checks.prefix_errors("arrivals"):
        arrivals = _arrivals(specs["arrivals"], folder, columns, reading)
    amounts = []
    for part in _PARTS[1:]:
        with checks.prefix_errors(part):
            if part == "deadlines" and specs[part]["kind"] == "log" and "column" not in specs[part]:
                raise ValueError("the kind 'log' needs a column, and arrivals from a log")
            amounts.append(_amounts(specs[part], arrivals.log))
    with checks.prefix_errors("arrivals"):
        rows = None if arrivals.log is None else _rows(specs["arrivals"], len(arrivals.log.times))
    return Workload(arrivals, amounts[0], amounts[1], rows)


def _rows(spec: dict[str, Any], count: int) -> range:
    ends = spec.get("rows", (0, count))
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ValueError("rows must list the first row to use, from 0, and the one after the last")
    first = checks.whole("rows", ends[0], 0, count)
    return range(first, checks.whole("rows", ends[1], first, count))


def _spec(entry: Any, kinds: Mapping[str, tuple[str, ...]]) -> dict[str, Any]:
    """One part as a table with a valid `kind`, and only the keys of that kind."""
    if isinstance(entry, Log) and kinds is _ARRIVAL_KEYS:
        return {"kind": "log", "path": entry}
    if hasattr(entry, "rvs") and kinds is _AMOUNT_KEYS:
        return {"kind": "scipy", "name": entry}
    if entry is None or isinstance(entry, str):
        entry = {"kind": next(iter(kinds)) if entry is None else entry}
    every_key = ["kind", *{key: None for keys in kinds.values() for key in keys}]
    spec = checks.table("this part", entry, every_key, ["kind"])
    spec["kind"] = kind = checks.choice("kind", spec["kind"], kinds)
    for key in spec.keys() - {"kind", *kinds[kind]}:
        raise ValueError(f"{key} does not apply to the kind {kind!r}")
    if not isinstance(spec.get("rescale", True), bool):
        raise ValueError("rescale must be true or false")
    return spec


def _numbers(field: str, values: Any) -> tuple[float, ...]:
    if not isinstance(values, list | tuple | np.ndarray) or not 1 <= len(values) <= 100_000:
        raise ValueError(f"{field} must be a list of 1 to 100,000 numbers")
    return tuple(checks.number(field, value, 0, 1e15) for value in values)


def _series(field: str, values: Any) -> Floats:
    array = np.asarray(values if isinstance(values, list | tuple | np.ndarray) else None)
    if array.ndim != 1 or array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ValueError(f"{field} must be a list of finite numbers")
    return array.astype(float)


def _listed_log(spec: dict[str, Any]) -> Log:
    """A log whose numbers stand in the workload itself."""
    for key in spec.keys() & {"path", *READER_OPTIONS} - {"interval"}:
        raise ValueError(f"{key} does not go with times and columns, which replace the file")
    times, listed = _series("times", spec.get("times")), spec.get("columns", {})
    interval = checks.positive("interval", spec["interval"]) if "interval" in spec else None
    if len(times) < 2 or (np.diff(times) < 0).any() or (times[0] == times[-1] and not interval):
        raise ValueError("times must be in rising order, and not all the same")
    if not isinstance(listed, Mapping):
        raise ValueError("columns must be a table of names and lists")
    columns = {str(name): _series(f"the column {name}", each) for name, each in listed.items()}
    if any(len(column) != len(times) or column.min() < 0 for column in columns.values()):
        raise ValueError("each of the columns must have a number of at least 0 for each time")
    return Log(times, columns, interval=interval)


def _arrivals(
    spec: dict[str, Any], folder: Path, columns: list[str], reading: Mapping[str, Any]
) -> Arrivals:
    kind, rescale = spec["kind"], spec.get("rescale", True)
    if kind == "poisson":
        return Arrivals(kind)
    if kind == "log":
        if spec.keys() & {"times", "columns"}:
            return Arrivals(kind, log=_listed_log(spec), rescale=rescale)
        if "path" not in spec:
            raise ValueError("path is missing")
        log, options = spec["path"], {key: spec[key] for key in READER_OPTIONS if key in spec}
        if not isinstance(log, Log):
            log = read_log(folder / str(log), columns=columns, **with_defaults(options, reading))
        return Arrivals(kind, log=log, rescale=rescale)
    if kind == "daily" and "rates" not in spec:
        raise ValueError("rates is missing; list the arrival rate for each equal part of the day")
    rates = _numbers("rates", spec.get("rates", (1, 6)))
    if not any(rates):
        raise ValueError("rates must not all be 0")
    if kind == "daily":
        durations = (checks.positive("period", spec.get("period", 86_400)) / len(rates),) * len(
            rates
        )
    else:
        given = _numbers("durations", spec.get("durations", (12, 3)))
        durations = tuple(checks.positive("durations", duration) for duration in given)
        if len(durations) != len(rates):
            raise ValueError(f"durations must have an entry for each of the {len(rates)} rates")
    return Arrivals(kind, rates, durations, rescale=rescale)


def _column(log: Log, name: Any) -> Floats:
    """Without a `name`, the durations. Where one is missing, that of another request stands in."""
    if name is not None:
        if str(name) not in log.columns:
            raise ValueError(f"the log was read without the column {name!r}")
        return log.columns[str(name)]
    if log.durations is None:
        raise ValueError(f"no column is named, and the log has no durations. {' '.join(log.notes)}")
    durations, missing = log.durations.copy(), np.isnan(log.durations)
    durations[missing] = np.random.default_rng(0).choice(durations[~missing], missing.sum())
    return durations


def _amounts(spec: dict[str, Any], log: Log | None) -> Amounts:
    kind = spec["kind"]
    if kind == "log":
        if log is None:
            raise ValueError("the kind 'log' needs arrivals from a log")
        column = _column(log, spec.get("column"))
        amounts = Amounts(kind, column=column, mean=float(column.mean()))
    elif kind == "scipy":
        distribution = _distribution(spec.get("name"), spec.get("args", ()))
        amounts = Amounts(kind, distribution=distribution, mean=float(distribution.mean()))
    else:
        return Amounts(kind, checks.number("cv", spec.get("cv", 1.0), 0, 1000))
    if not spec.get("rescale", True):
        return replace(amounts, mean=None)
    checks.positive("the mean, by which it is rescaled,", amounts.mean)
    return amounts


def _distribution(name: Any, args: Any) -> Any:
    from scipy import stats

    distribution = name
    if not hasattr(name, "rvs"):
        kinds = (stats.rv_continuous, stats.rv_discrete)
        known = [key for key, value in vars(stats).items() if isinstance(value, kinds)]
        family = getattr(stats, checks.choice("name", name, known))
        if not isinstance(args, list | tuple):
            raise ValueError("args must be a list of the distribution's arguments")
        try:
            distribution = family(*(checks.number("args", value) for value in args))
        except TypeError:
            raise ValueError(f"args for {name} are: {family.shapes or ''} [loc] [scale]") from None
    if not distribution.support()[0] >= 0:
        raise ValueError("the distribution must have valid arguments and no negative values")
    return distribution
