"""Random logs in every layout, among decoys. The reader gives the true times, or it refuses."""

import gzip
import json
import warnings
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from cloudroute_env import read_log

pytestmark = pytest.mark.slow

ARRIVALS = ["arrival", "Arrival Time", "submitted_at", "timestamp", "Time", "created_at", "ts"]
ARRIVALS += ["receivedAt", "SUBMITTIME", "Eingang", "t_in", "queued"]
STARTS = ["start_time", "Started", "answered_at", "Beginn", "service_start"]
ENDS = ["end_time", "finished_at", "Completion Time", "Ende", "updated_at", "timestamp"]
WAITS = ["wait", "Waiting Time", "queue_time_s", "Speed of answer in seconds", "time_in_queue"]
PHONES = ["phone", "caller", "ANI", "Rufnummer", "from", "customer_number", "contact"]
DAYS = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%y",
    "%m/%d/%y",
    "%y-%m-%d",
    "%d %b %Y",
    "%Y%m%d",
]
CLOCKS = ["%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S.%f"]
TABLES = [",", ";", "\t", "|", "spaces", "ruled", "w3c", "json", "parquet", "workbook"]
STANDARD = ["common", "combined", "haproxy", "classic", "application", "swf"]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def speller(rng, layout):
    """A way to write moments, as a function that gives one or two columns."""
    day, clock = pick(rng, DAYS), pick(rng, CLOCKS)
    zone = timezone(timedelta(minutes=30 * int(rng.integers(-12, 13))))
    scale, unpadded = pick(rng, [1, 10**3, 10**6]), rng.random() < 0.3
    way = pick(
        rng, ["iso", "epoch", "text", "two"] + ["typed"] * 3 * (layout in ("parquet", "workbook"))
    )

    def written(moment, pattern):
        text = moment.strftime(pattern)
        return (
            text.removeprefix("0").replace(" 0", " ") if unpadded and "%y-" not in pattern else text
        )

    def spell(name, moments):
        if way == "two":
            days, clocks = ([written(m, pattern) for m in moments] for pattern in (day, clock))
            return {f"{name} date": days, name: clocks}
        cell = {
            "iso": lambda m: m.astimezone(zone).isoformat(),
            "epoch": lambda m: round(m.timestamp()) * scale,
            "text": lambda m: written(m, f"{day} {clock}"),
            "typed": lambda m: m.replace(tzinfo=None),
        }[way]
        return {name: [cell(moment) for moment in moments]}

    return spell


def random_columns(rng, layout, arrivals):
    count, spell = len(arrivals), speller(rng, layout)
    waits, services = rng.integers(0, 900, (2, count)).tolist()
    starts = [a + timedelta(seconds=w) for a, w in zip(arrivals, waits, strict=True)]
    ends = [a + timedelta(seconds=s + 1) for a, s in zip(starts, services, strict=True)]
    joined = [a - timedelta(days=int(rng.integers(200, 3000))) for a in arrivals]
    decoys = [
        spell(pick(rng, STARTS), starts),
        spell(pick(rng, ENDS), ends),
        spell(pick(rng, ["member_since", "account_created", "birth"]), joined),
        {pick(rng, WAITS): waits},
        {pick(rng, ["Talk", "duration", "Dauer"]): [str(timedelta(seconds=s)) for s in services]},
        {pick(rng, ["response_time", "time_ms", "elapsed"]): services},
        {pick(rng, PHONES): rng.integers(2_010_000_000, 2_130_000_000, count).tolist()},
        {pick(rng, ["id", "ticket", "Nr"]): list(range(1_700_000_000, 1_700_000_000 + count))},
        {pick(rng, ["bytes", "retry_count", "value"]): rng.integers(1, 99, count).tolist()},
        {"note": [pick(rng, ["ok", 'a "b", c; d', "größe"]) for _ in arrivals]},
    ]
    columns = {k: v for decoy in decoys if rng.random() < 0.45 for k, v in decoy.items()}
    columns |= spell(pick(rng, ARRIVALS), arrivals)
    return {name: columns[name] for name in rng.permutation(list(columns)).tolist()}


def write_table(path, layout, columns):
    frame = pl.DataFrame(columns)
    rows = [[str(cell) for cell in row] for row in [frame.columns, *frame.rows()]]
    if layout == "parquet":
        frame.write_parquet(path)
    elif layout == "workbook":
        with xlsxwriter.Workbook(path, {"default_date_format": "d/m/yy h:mm"}) as book:
            sheet = book.add_worksheet()
            for line, row in enumerate([frame.columns, *frame.rows()]):
                sheet.write_row(line, 0, row)
    elif layout == "json":
        frame.write_ndjson(path)
    elif layout == "ruled":
        rows.insert(1, ["-" * 40] * frame.width)
        path.write_text("".join(" ".join(f"{c:>40}" for c in row) + "\n" for row in rows))
    elif layout in ("spaces", "w3c"):
        rows[0] = ["#Fields:"] * (layout == "w3c") + [c.replace(" ", "-") for c in rows[0]]
        cells = ([json.dumps(c) if " " in c else c for c in row] for row in rows)
        path.write_text("".join(" ".join(row) + "\n" for row in cells))
    else:
        frame.write_csv(path, separator=layout)


def standard_line(rng, layout, number, moment, first):
    web, iso = moment.strftime("%d/%b/%Y:%H:%M:%S"), "%Y-%m-%dT%H:%M:%S.%fZ"
    end, size = moment + timedelta(seconds=rng.random() * 99), rng.integers(10**9, 4 * 10**9)
    request = f'"GET /{end:%Y-%m-%d}?at=[{end:%d/%b/%Y:%H:%M:%S}],{size} HTTP/1.1"'
    middle = (
        f"lb 192.0.2.1:5 192.0.2.2:80 0.001 {rng.random():.3f} 0.000 200 200 {size} 5 {request}"
    )
    return {
        "common": f"192.0.2.1 - {size} [{web} +0000] {request} 200 {size}",
        "combined": f'::1 - - [{web} +0000] {request} 404 - "-" "A (B; C, D)" {size}',
        "haproxy": f"{end:%b %d %T} h haproxy[1]: ::1:5 [{web}.000] f b/s 1/2/3/4/10 200 {size}",
        "classic": f'{moment:{iso}} {middle} "curl" - -',
        "application": f'http {end:{iso}} {middle} "a b" - - t "r" "-" "-" 0 {moment:{iso}} "f"',
        "swf": f"{number} {(moment - first).total_seconds():.0f} {size} 5 1" + " -1" * 13,
    }[layout]


def outcome(path, layout, seed):
    """Whether the log was read. It fails if the times are not the true ones."""
    rng = np.random.default_rng(seed)
    gaps = rng.exponential(pick(rng, [2, 100, 5000, 100_000]), rng.integers(3, 60))
    seconds = np.append(0, gaps.round().cumsum() + 1)
    first = datetime(2000, 1, 1, tzinfo=UTC) + timedelta(seconds=int(rng.integers(8 * 10**8)))
    order = pick(rng, [seconds, seconds, seconds[::-1], rng.permutation(seconds)])
    arrivals = [first + timedelta(seconds=s) for s in order.tolist()]
    if layout in STANDARD:
        lines = (standard_line(rng, layout, n, m, first) for n, m in enumerate(arrivals, 1))
        path.write_text("\n".join(lines))
    else:
        write_table(path, layout, random_columns(rng, layout, arrivals))
    if layout not in ("parquet", "workbook") and rng.random() < 0.2:
        path.write_bytes(gzip.compress(path.read_bytes()))
    try:
        with warnings.catch_warnings(action="ignore"):
            times = read_log(path).times
    except ValueError:
        return False
    assert times == pytest.approx(seconds, abs=1e-3), seed
    return True


@pytest.mark.parametrize("layout", TABLES + STANDARD)
def test_the_true_times_or_a_refusal(tmp_path, layout):
    first = 1000 * (TABLES + STANDARD).index(layout)
    read = [outcome(tmp_path / "log", layout, first + seed) for seed in range(25)]
    assert np.mean(read) >= (1 if layout in STANDARD else 0.4)  # Refusing all would be no feat.
