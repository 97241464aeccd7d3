import bz2
import gzip
import json
import lzma
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from cloudroute_cli import main
from cloudroute_env import load_instance, read_log
from cloudroute_env.logs.formats import text as _text

OFFSETS = [0, 0.25, 0.25, 61.5, 3600, 90_000.125]
SIZES = [1.5, 2, 1200.25, 4, 5, 0]
MOMENTS = [datetime(2024, 3, 14, 11, 59, 30, tzinfo=UTC) + timedelta(seconds=s) for s in OFFSETS]
ZONES = [timezone(timedelta(hours=h)) for h in (0, 5.5, -3.5, 1, -8, -0.5)]


def text(stamps, separator=",", header=("id", "timestamp", "size")):
    rows = [header, *zip(range(6), stamps, SIZES, strict=True)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def spelt(pattern):
    return [moment.strftime(pattern) for moment in MOMENTS]


ISO, EPOCHS = spelt("%Y-%m-%d %H:%M:%S.%f"), [moment.timestamp() for moment in MOMENTS]
CLEAN = text(ISO)
LINES = CLEAN.splitlines(keepends=True)
VARIANTS = {
    "clean": CLEAN,
    "zulu": text(spelt("%Y-%m-%dT%H:%M:%S.%f000Z")),
    "zones": text([m.astimezone(z).isoformat() for m, z in zip(MOMENTS, ZONES, strict=True)]),
    "epoch seconds": text(EPOCHS),
    "epoch milliseconds": text([round(1000 * e) for e in EPOCHS]),
    "epoch nanoseconds": text([round(1000 * e) * 10**6 for e in EPOCHS]),
    "unit in the heading": text([1000 * s for s in OFFSETS], header=("id", "Time (ms)", "Size")),
    "day first": text(spelt("%d.%m.%Y %H:%M:%S.%f")),
    "month first": text(spelt("%m/%d/%y %I:%M:%S.%f %p")),
    "month names": text(spelt('"%a, %d %b %Y %H:%M:%S.%f GMT"')),
    "two columns": text(spelt("%Y-%m-%d,%H:%M:%S.%f"), header=("id", "Date", "Time", "size")),
    "semicolons and decimal commas": text(EPOCHS, ";").replace(".", ","),
    "thousands": CLEAN.replace("1200.25", '"1,200.25"'),
    "tabs": text(ISO, "\t"),
    "padded": text(ISO, " , ").upper(),
    "title": "Requests, as exported,\nDate,2024-03-16,\n\n" + CLEAN,
    "excel's separator line": "sep=;\n" + text(ISO, ";"),
    "blank rows": CLEAN.replace("\n", "\n,,\n\n"),
    "unsorted": "".join(LINES[k] for k in (0, 6, 2, 3, 1, 5, 4)),
    "line break in quotes": CLEAN.replace("\n3,", '\n"three,\n3",'),
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows-1252": CLEAN.replace("id", "número").encode("cp1252"),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "a stray quote": CLEAN.replace("\n3,", '\n3",').replace("\n5,", '\n5",'),
    "a header behind a comment mark": "# " + CLEAN,
    "comments": CLEAN.replace("\n3,", '\n# A 5" note\n3,'),
    "a mark that begins no comment": CLEAN.replace("\n3,", "\n#3,").replace("\n4,", "\n#N/A,"),
    "a tab in a cell": text(ISO, "|").replace("\n3|", "\nx\t3|"),
    "compact dates": text(spelt("%Y%m%dT%H%M%S.%f")),
    "the year last": text(spelt("%a %b %d %H:%M:%S.%f %Y")),
    "zone names": text([(m - timedelta(hours=7)).strftime("%F %T.%f PDT") for m in MOMENTS]),
    "a day at midnight": text(spelt("%F 00:00:00,%T.%f"), header=("id", "Day", "Time", "size")),
    "spaces": text(ISO, "   "),
    "gzip": gzip.compress(CLEAN.encode()),
    "json lines": "\n\n".join(
        json.dumps({"size": s, "meta": {"ts": e}}) for e, s in zip(EPOCHS, SIZES, strict=True)
    ),
}


def write(tmp_path, content):
    path = tmp_path / "log"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("block", [40, 10_000])
@pytest.mark.parametrize("variant", VARIANTS)
def test_ordinary_variants_read_alike(tmp_path, monkeypatch, variant, block):
    monkeypatch.setattr(_text, "_BLOCK_CHARACTERS", block)
    log = read_log(write(tmp_path, VARIANTS[variant]), columns=["size"])
    assert log.times == pytest.approx(OFFSETS, abs=1e-6)
    assert log.columns["size"].tolist() == SIZES


@pytest.mark.parametrize("head", ["", "time\n", "My log\ntime\n"])
def test_a_single_column(tmp_path, head):
    assert read_log(write(tmp_path, head + "\n".join(ISO))).times == pytest.approx(OFFSETS)


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (text(OFFSETS), "time_unit='s'", {"time_unit": "s"}),
        (
            text(ISO).replace("2024-03-14", "01/02/2024").replace("2024-03-15", "02/02/2024"),
            "90000 s, no service time: day_first=True\n.*day_first=False",
            {"day_first": True},
        ),
        (
            text(
                [f"{t},{u}" for t, u in zip(ISO, ISO[::-1], strict=True)],
                header=("id", "sent", "seen", "size"),
            ),
            "time_column='sent'\n.*time_column='seen'",
            {"time_column": "Sent"},
        ),
    ],
)
def test_what_is_ambiguous_gets_a_message_and_an_option_settles_it(
    tmp_path, content, message, options
):
    with pytest.raises(ValueError, match=message):
        read_log(write(tmp_path, content))
    assert read_log(tmp_path / "log", **options).times == pytest.approx(OFFSETS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("timestamp\n", "no rows"),
        ("".join(LINES[:2]), "two different times"),
        (text([ISO[0] + "Z", *ISO[1:]]), "mixes times with a zone"),
        (text([*EPOCHS[:3], *(1000 * e for e in EPOCHS[3:])]), "different units"),
        (CLEAN.replace("\n3,", '\n"3,'), "line 5: a quote"),
        (json.dumps([{"time": t} for t in ISO])[:-9], "JSON is cut short"),
        (b"PK\x03\x04rest", "compressed file is damaged"),
        (b"PAR1rest", "Parquet file cannot be read"),
        (b"\xd0\xcf\x11\xe0rest", "workbook cannot be read"),
        (b"\x89PNG" + bytes(99), "neither text"),
    ],
)
def test_unusable_logs_name_the_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read_log(write(tmp_path, content))


def test_bad_rows_are_counted_and_named_by_line(tmp_path):
    bad = ["7,soon,1\n", "8,2024-02-30 10:00:00,1\n", f"9,{ISO[0]},-1\n", f"9,{ISO[0]},1,2\n"]
    content = "".join(["Title\n", *LINES[:3], "\n", *bad, *LINES[3:]])
    with pytest.warns(UserWarning, match="4 bad rows.*line 6: timestamp is not a time"):
        log = read_log(write(tmp_path, content), columns=["size"])
    assert list(log.bad_lines) == [6, 7, 8, 9]
    assert log.times == pytest.approx(OFFSETS)


@pytest.mark.parametrize(("shape", "verdict"), [(1, "close to the model"), (0.1, "far burstier")])
def test_fit_recovers_the_rates_and_writes_an_instance(tmp_path, capsys, shape, verdict):
    rng = np.random.default_rng(0)
    times, durations = (
        1.7e9 + rng.gamma(shape, 0.05 / shape, 40_000).cumsum(),
        rng.exponential(250, 40_000),
    )
    rows = "".join(f"{t:.6f},{d:.3f}\n" for t, d in zip(times, durations, strict=True))
    path, out = write(tmp_path, "ts,duration_ms\n" + rows), tmp_path / "mine.toml"
    assert main(["fit", str(path), "--out", str(out), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    figures = found["arrival_rate"], found["burstiness"], found["service_rate"]
    assert figures == pytest.approx((20, 1 / shape, 4), rel=0.06)
    assert verdict in found["verdict"]
    assert load_instance(out).arrival_rate == pytest.approx(found["arrival_rate"], rel=5e-4)
    assert main(["fit", str(path), "--out", str(out)]) == 2
