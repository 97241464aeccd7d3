"""Request logs, from CSV or JSON Lines."""

import itertools
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cloudroute_env.support import Floats, Ints, PathLike, checks, task

from ._records import Records, Row

READER_OPTIONS = ("time_column", "time_unit", "day_first", "decimal", "encoding")
MAX_LOG_BYTES = 20 * 2**30
_BATCH = 100_000
_NAMED_BAD_ROWS = 20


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

    @property
    def arrival_rate(self) -> float:
        """Requests per second: one over the mean gap."""
        return (len(self.times) - 1) / float(self.times[-1] - self.times[0])

    def __deepcopy__(self, memo: object) -> "Log":
        return self  # Gymnasium copies an environment's arguments, and a log may be large.


def _skipped(count: int, lines: Mapping[int, str]) -> str:
    shown = [f"line {line}: {why}" for line, why in itertools.islice(lines.items(), 5)]
    return f"{count:,} bad row{'s' * (count != 1)} ({'; '.join(shown)}{'; …' * (count > 5)})"


def read_log(
    path: PathLike,
    time_column: str | None = None,
    *,
    columns: Sequence[str] = (),
    time_unit: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Log:
    r"""Read the arrival times from a request log in CSV or JSON Lines, which may be gzipped.

    The encoding, the separator, the header and the time column are found where they are plain.
    Rows that cannot be read are left out with a warning.

    Args:
        path: The file.
        time_column: The heading of the arrival times.
        columns: The headings of further columns to read, which must hold numbers from 0 up.
        time_unit: The unit of numeric times: "s", "ms", "us", "ns", "min", "h" or "d".
        day_first: Whether a date such as 01/02/2024 has the day first.
        decimal: The decimal mark, "." or ",".
        encoding: The text encoding, if it is neither Unicode nor Windows-1252.

    Raises:
        ValueError: If most rows cannot be read, or if the file can be read in two ways. The message
            then names the argument that settles it.

    Examples:
        >>> from pathlib import Path
        >>> from cloudroute_env import read_log
        >>> _ = Path("log.csv").write_text("time\n2024-05-01 09:00:00\n2024-05-01 09:01:30\n")
        >>> read_log("log.csv").times.tolist()
        [0.0, 90.0]
    """
    path = Path(path)
    with checks.prefix_errors(path):
        if path.stat().st_size > MAX_LOG_BYTES:
            raise ValueError(f"the log is over the limit of {MAX_LOG_BYTES // 2**30} GB")
        if decimal is not None:
            checks.choice("decimal", decimal, (".", ","))
        try:
            records = Records(path, encoding)
            log = _read(records, time_column, list(columns), time_unit, day_first, decimal)
        except (EOFError, zlib.error):
            raise ValueError("the compressed file is damaged") from None
    if log.bad_rows:
        warnings.warn(f"{path}: left out {_skipped(log.bad_rows, log.bad_lines)}", stacklevel=2)
    return log


def _read(
    records: Records,
    time_column: str | None,
    names: list[str],
    unit: str | None,
    day_first: bool | None,
    decimal: str | None,
) -> Log:
    from . import _columns, _values  # Only here, as polars is slow to load.

    kinds = _columns.kinds(records)
    when = _columns.time_columns(records, None if time_column is None else str(time_column), kinds)
    label = " and ".join(records.names[k] for k in when)
    clock = (
        _values.Dates(label, day_first)
        if kinds[when[0]] in ("date", "day")
        else _values.Stamps(label, unit, decimal)
    )
    readers = [clock, *(_values.Numbers(name, decimal) for name in names)]
    wanted = [*when, *(_columns.find(records, name) for name in names)]
    with task(f"reading a log of {records.size / 1e6:,.0f} MB") as progress:
        lines, broken = _feed(records.rows(wanted, progress), wanted, len(when), readers)
    times, *others = (reader.values() for reader in readers)
    faults = [~np.isfinite(times), *(~(np.isfinite(x) & (x >= 0)) for x in others)]
    bad = np.logical_or.reduce(faults)
    reasons = [f"{label} is not a time", *(f"{name} is not a number from 0 up" for name in names)]
    bad_lines = {
        int(lines[row]): broken.get(int(lines[row]))
        or next(reason for reason, fault in zip(reasons, faults, strict=True) if fault[row])
        for row in np.flatnonzero(bad)[:_NAMED_BAD_ROWS]
    }
    if 2 * bad.sum() > len(bad):
        raise ValueError(f"most rows cannot be read: {_skipped(int(bad.sum()), bad_lines)}")
    order = np.flatnonzero(~bad)[np.argsort(times[~bad], kind="stable")]
    if len(order) < 2 or times[order[0]] == times[order[-1]]:
        raise ValueError(f"a log needs requests at two different times at least, in {label}")
    table = {name: column[order] for name, column in zip(names, others, strict=True)}
    return Log(
        times[order] - times[order[0]], table, label, str(clock.unit), int(bad.sum()), bad_lines
    )


def _feed(
    rows: Iterator[Row], wanted: list[int], time_parts: int, readers: list[Any]
) -> tuple[Ints, dict[int, str]]:
    """Give each reader its column. Return every row's line, and why the first broken rows are."""
    import polars as pl

    lines = []
    broken: dict[int, str] = {}
    while True:
        numbers: list[int] = []
        cells: list[str | None] = []
        for line, row in itertools.islice(rows, _BATCH):
            if isinstance(row, str):
                if len(broken) < _NAMED_BAD_ROWS:
                    broken[line] = row
                row = [None] * len(wanted)
            numbers.append(line)
            cells += row
        texts = [pl.Series(cells[k :: len(wanted)], dtype=pl.String) for k in range(len(wanted))]
        if time_parts == 2:
            texts[:2] = [texts[0].str.strip_chars() + " " + texts[1].str.strip_chars()]
        for reader, text in zip(readers, texts, strict=True):
            reader.add(text)
        lines.append(np.array(numbers, np.int64))
        if len(numbers) < _BATCH:
            return np.concatenate(lines), broken
