"""The requests of a log, and `read_log`."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cloudroute_env.support import SECONDS, Floats, PathLike, checks

if TYPE_CHECKING:
    from .reading import Reading

MAX_COUNTED_REQUESTS = 100_000_000


@dataclass(frozen=True, eq=False)
class Log:
    """The requests of a log, as `read_log` returns them.

    Attributes:
        times: The arrival times in seconds from the first request, in rising order.
        columns: The other columns that were asked for, by name and in the order of `times`.
        time_column: The heading of the column that the times came from.
        time_unit: The unit that they had in the file.
        bad_rows: How many rows were left out.
        bad_lines: Why the first 20 of those were left out, by line number.
        durations: How long each request took, with NaN where that is not known or it abandoned.
            They are seconds, unless the `notes` say that their unit is unclear. It is None if the
            log has none.
        interval: If it is set, a time is only the start of an interval of so many seconds, in
            which the request came. A table of counts is read in this way.
        notes: Sentences that say which columns were read and how, and what was passed over.
        clock: The time of day of the first request in seconds, if the log says it.

    Examples:
        >>> import numpy as np
        >>> from cloudroute_env import Log
        >>> Log(np.array([0.0, 1.5, 4.0])).arrival_rate
        0.5
    """

    times: Floats
    columns: Mapping[str, Floats] = field(default_factory=dict)
    time_column: str = "time"
    time_unit: str = "s"
    bad_rows: int = 0
    bad_lines: Mapping[int, str] = field(default_factory=dict)
    durations: Floats | None = None
    interval: float | None = None
    notes: tuple[str, ...] = ()
    clock: float | None = None

    @property
    def arrival_rate(self) -> float:
        """Requests per second: one over the mean gap."""
        return mean_rate(len(self.times), float(self.times[-1] - self.times[0]), self.interval)

    def __deepcopy__(self, memo: object) -> "Log":
        return self  # Gymnasium copies an environment's arguments, and a log may be large.


def mean_rate(requests: int, seconds: float, interval: float | None) -> float:
    """`seconds` go from the first time to the last."""
    return requests / (seconds + interval) if interval else (requests - 1) / seconds


def read_log(
    path: PathLike,
    time_column: str | None = None,
    *,
    columns: Sequence[str] = (),
    time_unit: str | None = None,
    day_first: bool | None = None,
    year_first: bool | None = None,
    duration_column: str | None = None,
    duration_unit: str | None = None,
    durations: bool | None = None,
    each_row: str | None = None,
    count_column: str | None = None,
    interval: float | str | None = None,
    where: str | Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    id_column: str | None = None,
    gave_up: str | Sequence[str] | None = None,
    wait_column: str | None = None,
    wait_unit: str | None = None,
    time_format: str | None = None,
    time_zone: str | None = None,
    time_is: str | None = None,
    duration_is: str | None = None,
    outliers: str | None = None,
) -> Log:
    r"""Read the requests in a log or in a table of counts. docs/logs.md lists the formats.

    The format and the columns are found where they are plain, and the result's `notes` say what
    was chosen. Rows that cannot be read are left out with a warning.

    Args:
        path: The file, which may be compressed.
        time_column: The heading of the arrival times, or those of a day and a clock: "date+time".
        columns: The headings of further columns to read, which must hold numbers from 0 up.
        time_unit: The unit of numeric times: "s", "ms", "us", "ns", "min", "h" or "d".
        day_first: Whether a date such as 01/02/2024 has the day first, and not the month.
        year_first: Whether a date such as 24-02-01 has the year first.
        duration_column: The heading of the durations, or those of two moments: "start..end".
        duration_unit: Their unit as for `time_unit`, or "mm:ss" or "hh:mm" for cells like 02:30.
        durations: False leaves the durations out.
        each_row: What a row is: a "request", an "event" in the life of one, or else the "count"
            of an interval, its "rate" per second or the running "total".
        count_column: The heading of those counts, rates or totals.
        interval: The length of an interval, in seconds or as text such as "5 min". If rows are
            requests, it is the precision of their times.
        where: Keep only the rows that meet conditions such as "queue=sales" or "status!=404,500".
        sheet: The name of a workbook's sheet, or of a list in a JSON document.
        decimal: The decimal mark, "." or ",".
        encoding: The text encoding, if it is neither Unicode nor Windows-1252.
        id_column: The heading of what identifies a request, if it has a row for each event.
        gave_up: The rows of requests that left unserved, given as in `where`, or "none".
        wait_column: The heading of the times that requests waited, or those of two moments.
        wait_unit: Their unit, as for `duration_unit`.
        time_format: How the times are written, in the codes of strptime, as in "%d%m%Y %H%M".
        time_zone: The zone of times that do not say theirs, such as "Europe/Berlin".
        time_is: Whether a time is the "start" of its request, or the "end".
        duration_is: Whether the duration in a row of counts is their "mean" or their "total".
        outliers: Whether to "keep" or "drop" a row that carries most of the work or the span.

    Raises:
        ValueError: If most rows cannot be read, or if the file can be read in two ways. The message
            then names the arguments that settle it.

    Examples:
        >>> from pathlib import Path
        >>> from cloudroute_env import read_log
        >>> rows = ["time,duration", "2024-05-01 09:00:00,2 min", "2024-05-01 09:01:30,45 s"]
        >>> _ = Path("log.csv").write_text("\n".join(rows))
        >>> log = read_log("log.csv")
        >>> log.times.tolist(), log.durations.tolist()
        ([0.0, 90.0], [120.0, 45.0])
    """
    options = {name: value for name, value in locals().items() if name not in ("path", "columns")}
    reading = read_rows(path, columns, options)
    for doubt in reading.doubts:
        warnings.warn(f"{path}: {doubt}", stacklevel=2)
    return _as_log(path, reading)


def quietly_read_log(path: PathLike, options: dict[str, Any]) -> Log:
    """`read_log` for a caller that shows the log's notes, and so needs no warning of them."""
    return _as_log(path, read_rows(path, (), options))


def read_rows(path: PathLike, columns: Sequence[str], options: dict[str, Any]) -> "Reading":
    from .candidates import Reader  # Only here, as polars is slow to load.
    from .one_pass import left_out

    with checks.prefix_errors(path):
        names = [columns] if isinstance(columns, str) else list(columns)
        reading = Reader(Path(path), names, options).read()
    if reading.bad_rows:
        rows = left_out(reading.bad_rows, reading.bad_lines)
        warnings.warn(f"{path}: left out {rows}", stacklevel=3)
    return reading


def choices(about: Mapping[str, Any]) -> Iterator[str]:
    """Sentences that say which columns were read, and how."""
    yield (
        f"Times are from {about['time_column']}, read {about['time_form']}: "
        f"{about['first_time']} to {about['last_time']}."
    )
    for what, key in (("Requests", "count"), ("Durations", "duration")):
        if f"{key}_column" in about:
            yield f"{what} are from {about[f'{key}_column']}, read {about[f'{key}_form']}."


def _as_log(path: PathLike, reading: "Reading") -> Log:
    times, about, clock = reading.times, reading.about, reading.clock
    if reading.counts is not None:
        if (total := int(reading.counts.sum())) > MAX_COUNTED_REQUESTS:
            raise ValueError(
                f"{path}: the table counts {total:,} requests, over the limit of "
                f"{MAX_COUNTED_REQUESTS:,} for a replay; cut it down to a shorter period"
            )
        times = np.repeat(times, reading.counts)
        clock = None if clock is None else (clock + float(times[0])) % SECONDS["d"]
        times -= times[0]
    return Log(
        times,
        reading.columns,
        about["time_column"],
        about["time_unit"],
        reading.bad_rows,
        reading.bad_lines,
        reading.durations,
        reading.interval,
        (*choices(about), *reading.doubts, *reading.notes),
        clock,
    )
