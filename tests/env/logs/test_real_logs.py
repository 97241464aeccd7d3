"""Logs in the layouts that people have. The right values are worked out by hand."""

import math
import zipfile
from datetime import date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from cloudroute_cli import main
from cloudroute_env import load_instance, load_workload, read_log
from cloudroute_env.model.instance import throughput
from support import CASES, suggested_flags

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize(
    ("name", "flags", "right"),
    [
        ("waiting-time.csv", [], (3, 7200, 180)),
        ("submit-and-start.csv", [], (3, 20, 3600)),
        ("date-and-two-clocks.csv", ["--time-column", "call_started"], (3, 90_000, 240)),
        ("counts-per-minute.csv", [], (1200, 720, None)),
        ("job-steps.txt", [], (2, 600, None)),
        ("web-server.log", [], (3, 10, None)),
        ("jobs.swf", [], (3, 100, 50)),
        ("clock-durations.csv", [], (3, 120, 180)),
        ("minutes.csv", [], (3, 120, 180)),
        ("exec-time.csv", [], (12, 660, 30)),
    ],
)
def test_inputs_that_were_misread(fit, name, flags, right):
    assert fit(CASES / "logs" / name, *flags)[:3] == right


A, B, C = "2024-03-15 09:00:00", "2024-03-15 09:00:10", "2024-03-15 09:01:40"
ISO = [moment.replace(" ", "T") for moment in (A, B, C)]
WEB = [f"15/Mar/2024:{moment[11:]}" for moment in (A, B, C)]
AGENT = '"Mozilla/5.0 (X11; Linux) AppleWebKit/537 (KHTML, like Gecko) \\"x\\""'


def rows(header, pattern, *columns):
    return " / ".join(
        [header] * bool(header) + [pattern.format(*r) for r in zip(*columns, strict=True)]
    )


def durations(heading, *cells):
    return rows(f"time,{heading}", '{},"{}"', (A, B, C), cells)


PLAIN = {
    "a stamp at the end": (
        rows("timestamp,began", "2024-03-15 09:3{}:00,{}", "159", (A, B, C)),
        None,
    ),
    "Envoy": (
        rows("", '[{}.000Z] "GET /a HTTP/1.1" 200 - 0 512 {} 9 "-" "curl" "i" "w" "h"', ISO, "123"),
        0.002,
    ),
    "Istio": (
        rows(
            "",
            '[{}.000Z] "GET /a HTTP/2" 200 - via - "-" 0 51 {} - "-" "c" "i" "w" "h" o',
            ISO,
            "123",
        ),
        0.002,
    ),
    "Amazon S3": (
        rows(
            "", 'o b [{} +0000] ::1 - R REST.GET a "GET /a" 200 - 5 5 {} 30 "-" "c" -', WEB, "123"
        ),
        0.002,
    ),
    "a phone number": (
        rows("caller,when", "{},{}", (2125550101, 2125550199, 2125550150), (A, B, C)),
        None,
    ),
    "a phone number and plain times": (
        rows("from,arrival_s", "{},{}", (2125550101, 3105550199, 1125550150), (0, 10, 100)),
        None,
    ),
    "an account's age": (
        rows("account_created,timestamp", "201{}-01-01 10:00:00,{}", "123", (A, B, C)),
        None,
    ),
    "one moment twice": (
        rows("timestamp,datetime", "{},{}", (1710493200, 1710493210, 1710493300), (A, B, C)),
        None,
    ),
    "a number and a date": (rows("time_ms,logged", "{},{}", (5, 9, 7), (A, B, C)), None),
    "a date for each clock": (
        rows(
            "end_date,end_time,start_date,start_time",
            "2024-03-16,00:00:00,2024-03-15,{}",
            ("23:58:00", "23:58:10", "23:59:40"),
        ),
        83.333333,
    ),
    "a call past midnight": (
        rows(
            "date,arrival,answered,ended",
            "2024-03-15,{},23:59:50,00:00:20",
            ("23:58:00", "23:58:10", "23:59:40"),
        ),
        30,
    ),
    "a compact day": (rows("date,time", "20240315,{}", (m[11:] for m in (A, B, C))), None),
    "digits only": (rows("time", "{}", (20240315090000, 20240315090010, 20240315090140)), None),
    "one day's clock": (rows("time,talk", "{},0:00:30", (m[11:] for m in (A, B, C))), 30),
    "a placeholder date": (
        rows("time", "{}", (A, "1970-01-01 00:00:00", B, "9999-12-31 23:59:59", C)),
        None,
    ),
    "days in a clock": (durations("Elapsed", "1-00:00:00", "1 day, 0:00:00", "1.00:00:00"), 86_400),
    "minutes beside hours": (durations("Elapsed", "01:00:00", "30:00", "30:00.0"), 2400),
    "the clock's form in the heading": (
        durations("Duration (hh:mm)", "1:00", "0:30", "0:30"),
        2400,
    ),
    "units in cells": (durations("duration", "1.5s", "250 ms", "1250000µs"), 1),
    "several units in a cell": (durations("duration", "1h 30m", "PT1H", "29 min 60 s"), 3600),
    "a decimal comma with a unit": (durations("duration", "1,5 s", "2,25 s", "2,25 s"), 2),
    "a unit inside the heading": (durations("Hours of processing", 1, 2, 3), 7200),
    "milliseconds": (durations("responseTimeMs", 100, 200, 300), 0.2),
    "durations of the size of epoch times": (
        durations("duration_ns", 10**9, 2 * 10**9, 3 * 10**9),
        2,
    ),
    "missing durations": (durations("run_time_s", -1, 4, "n/a"), 4),
    "a wait beside the service": (
        rows("time,wait_s,service_s,response_s", "{},5,2,7", (A, B, C)),
        2,
    ),
    "numbers for start and end": (
        rows("arrival_ms,start_ms,end_ms", "{},100000,103000", (0, 10_000, 100_000)),
        3,
    ),
    "the combined format": (
        rows("", '::1 - jo ann [{} +0100] "GET /a,b HTTP/2" 200 - "-" ' + AGENT, WEB),
        None,
    ),
    "nginx's timing": (
        rows(
            "", 'h:80 ::1 - - [{} +0100] "GET /" 200 5 "-" "curl" rt={} uct="0.1"', WEB, (1, 4, 1)
        ),
        2,
    ),
    "HAProxy": (
        rows(
            "",
            "Mar 15 09:09:09 lb haproxy[14]: 192.0.2.1:33 [{}.000] in static/s1 "
            '10/0/30/{}/240 200 27 - - ---- 1/1/1/1/0 0/0 "GET /x"',
            WEB,
            (100, -1, 300),
        ),
        0.2,
    ),
    "a classic load balancer": (
        rows(
            "",
            "{}.000000Z lb 192.0.2.1:28 192.0.2.9:80 0.0001 {} 0.0001 "
            '200 200 0 29 "GET /x" "curl/7" - -',
            ISO,
            (1, 2, 3),
        ),
        2,
    ),
    "an application load balancer": (
        rows(
            "",
            'h2 2024-03-15T10:00:00.000000Z app/a/b 192.0.2.1:28 - -1 {} -1 200 - 3 36 "GET /x" '
            + AGENT
            + ' - - arn "Root=1" "-" "-" 0 {}.000000Z "forward"',
            (1, 2, 3),
            ISO,
        ),
        2,
    ),
    "the W3C's format": (
        rows("#Version: 1.0 / #Fields: date time c-ip sc-status", "{} 192.0.2.1 200", (A, B, C)),
        None,
    ),
    "the W3C's format with tabs": (
        rows("#Fields: date time c-ip", "2024-03-15\t{}\t192.0.2.1", (m[11:] for m in (A, B, C))),
        None,
    ),
    "a proxy's brackets": (rows("", '[{}.000Z] "POST /api HTTP/2" 204 - 154', ISO), None),
    "a program's own log": (
        rows("", "{},000 INFO served {}, fine", (A, B, C), ("a", "b c", "d")),
        None,
    ),
    "spaces under a header": (
        rows("id arrival duration_s", "7 {} 2", (0, 10, 100)).replace("arrival", "arrival_s"),
        2,
    ),
    "Slurm's columns": (
        rows(
            "  JobID JobName              Submit    Elapsed / "
            "------- ------- ------------------- ----------",
            "{:7}     a b {}   00:02:00",
            ("1_1", "1_1.0", "2", "3"),
            (ISO[0], *ISO),
        ),
        120,
    ),
    "parts of a job in SWF": (
        rows(
            "; Note",
            "{} {} 0 {} 1 -1 -1 1 -1 -1 {} 1 1 -1 1 -1 -1 -1",
            "11123",
            (0, 0, 0, 10, 100),
            (4, 1, 3, -1, 8),
            "12311",
        ),
        6,
    ),
    "a batch system's own identifiers": (
        rows("jobid,submit", "{}.server,{}", "123", (A, B, C)),
        None,
    ),
    "a count that is a property": (
        rows("time,retry_count,num_tasks", "{},2,{}", (A, B, C), "457"),
        None,
    ),
    "JMeter": (
        rows(
            "timeStamp,elapsed,label,Latency", "{}000,250,a,9", (1710493200, 1710493210, 1710493300)
        ),
        0.25,
    ),
    "the clock before the date": (
        rows(
            "From,DateCreated",
            "+1212555010{},{} UTC 2024-03-15",
            "153",
            (m[11:] for m in (A, B, C)),
        ),
        None,
    ),
    "a job's state": (
        rows("time,status", "{},{}", (A, B, C), ("completed", "started", "queued")),
        None,
    ),
}


@pytest.mark.parametrize("name", PLAIN)
def test_three_requests_in_a_hundred_seconds(fit, name):
    content, mean = PLAIN[name]
    assert fit(content)[:3] == (3, 100, mean)


MINUTES = [f"2024-03-15 09:{minute:02}" for minute in range(10)]
SWINGING = [10, 30] * 5
STAGES = ["submit", "start", "finish"]
# The log, words of the question, the right flags among those that it offers, and the result.
QUESTIONS = {
    "only an end": (
        rows("finished_at", "{}", (A, B, C)),
        "only later times",
        "finished_at",
        (3, 100),
    ),
    "a start after a wait": (
        rows("start,wait_s", "{},5", (A, B, C)),
        "end of the wait",
        "start",
        (3, 100),
    ),
    "another language": (
        rows("Ende,Eingang", "2024-03-15 09:3{}:00,{}", "159", (A, B, C)),
        "several columns",
        "Eingang",
        (3, 100),
    ),
    "an unknown end": (
        rows("pickup_time,alighting_time", "{},2024-03-15 09:3{}:00", (A, B, C), "159"),
        "several columns",
        "pickup_time",
        (3, 100),
    ),
    "an unknown epoch": (
        rows("start_time,Eingang", "171049399{},{}", "123", (1710493210, 1710493200, 1710493300)),
        "several columns",
        "Eingang",
        (3, 100),
    ),
    "syslog": (
        rows("", "Mar {} 09:00:00 host sshd: hello", (15, 16, 17)),
        "whole dates",
        "%b %d %H:%M:%S",
        (3, 172_800),
    ),
    "a run's own clock": (
        rows("time", "{}000000", (700, 1700, 3700)),
        "no epoch times",
        "us",
        (3, 3000),
    ),
    "an old date and a clock": (
        rows("member_since,time_s", "201{}-01-01 10:00:00,{}", "312", (0, 10, 100)),
        "several columns",
        "time_s",
        (3, 100),
    ),
    "days and a wait": (
        rows("date,waiting time", "2024-03-1{},7", "567"),
        "no column plainly",
        "date",
        (3, 172_800),
    ),
    "years of two digits": (
        rows("time", "24-03-{} 09:00", (15, 16, 17)),
        "more than one way",
        "--year-first",
        (3, 172_800),
    ),
    "the same, day first": (
        rows("time", "{}/03/24 09:00", (15, 16, 17)),
        "more than one way",
        "--day-first",
        (3, 172_800),
    ),
    "a day of six digits": (
        rows("date,time", "2403{},9:00:00", (15, 16, 17)),
        "more than one way",
        "--year-first",
        (3, 172_800),
    ),
    "month or day": (
        rows("time", "03/0{}/2024 09:00", "123"),
        "more than one way",
        "--month-first",
        (3, 172_800),
    ),
    "thousands": (
        rows("time_s;x", "{};a", ("1,000", "1,010", "1,100")),
        "decimals or",
        ".",
        (3, 100),
    ),
    "metrics": (
        rows(
            "metric_name,timestamp,metric_value",
            "{},{},1",
            ["data_sent", "http_reqs"] * 3,
            np.repeat([A, B, C], 2),
        ),
        "several metrics",
        "metric_name=http_reqs",
        (3, 100),
    ),
    "stages": (
        rows("time,event", "{},{}", np.repeat([A, B, C], 3), STAGES * 3),
        "several rows",
        "event=submit",
        (3, 100),
    ),
    "kinds of row": (
        rows("time,request_id,what", "{},{},{}", np.repeat([A, B, C], 2), "aabbcc", "xyxyxy"),
        "several rows",
        "request_id",
        (3, 100),
    ),
    "metrics under any heading": (
        rows("time,what,x", "{},{},7", np.repeat([A, B, C], 2), ["bytes", "latency"] * 3),
        "several rows",
        "what=bytes",
        (3, 100),
    ),
    "mentions": (
        rows("time,request_id", "{},{}", (A, B, B, C, C, "2024-03-15 10:00:00"), "aabbcc"),
        "the same request_id",
        "request_id",
        (3, 100),
    ),
    "a bare value": (
        rows("timestamp,value", "{},{}", MINUTES, SWINGING),
        "every 60 s",
        "value",
        (200, 600),
    ),
    "an unknown word": (
        rows("Zeit,Anrufe", "{},{}", MINUTES, SWINGING),
        "every 60 s",
        "Anrufe",
        (200, 600),
    ),
    "two counts": (
        rows("time,hits,requests", "{},1,{}", MINUTES, SWINGING),
        "several columns",
        "requests",
        (200, 600),
    ),
    "a running total": (
        rows("time,http_requests_total", "{},{}", MINUTES, range(500, 700, 20)),
        "only rises",
        "total",
        (180, 540),
    ),
    "a rate": (rows("time,request_rate", "{},0.5", MINUTES), "per second or", "rate", (300, 600)),
    "a row of totals": (
        rows(
            "time,queue,calls",
            "{},{},{}",
            np.repeat(MINUTES, 3),
            ["a", "b", "Total"] * 10,
            [1, 2, 3] * 10,
        ),
        "sum up",
        "queue!=Total",
        (30, 600),
    ),
    "uneven counts": (
        rows("time,requests", "{},5", (A, B, "2024-03-15 09:00:37", C)),
        "not evenly spaced",
        "10 s",
        (20, 110),
    ),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_what_is_not_plain_gets_a_question_and_all_its_flags_work(fit, name):
    content, cause, answer, right = QUESTIONS[name]
    message = fit(content)
    assert isinstance(message, str)
    assert cause in message
    results = {flags[-1]: fit(content, *flags) for flags in suggested_flags(message)}
    assert results[answer][:2] == right
    assert [result for result in results.values() if isinstance(result, str)] == []


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (rows("phone,wait", "{},4", (2125550101, 2125550150, 2125550199)), "no column holds"),
        (rows("time", "{}", ("09:00", "17:00", "09:30", "16:00")), "several days"),
        (rows("month,day,hour,calls", "3,{},{},5", "112", "890"), "whole dates"),
        (rows("time,size", "15 März 2024 9 Uhr {},5", "123"), "cannot be read"),
        (rows("time,requests", "{},1.{}K", MINUTES, range(10)), "requests is not a number"),
        (rows("weekday,time", "{},09:0{}", ("Mon", "Tue", "Wed"), "123"), "whole dates"),
        (rows("time", "{} 09:00", ("13/01/2024", "14/01/2024", "01/15/2024")), "different orders"),
        ("#Fields: date time / " + A + " / #Fields: time date / " + B, "columns change"),
    ],
)
def test_what_has_no_candidate_is_refused_with_its_cause(fit, content, cause):
    message = fit(content)
    assert cause in message
    assert "Choose a reading" not in message


@pytest.mark.parametrize(
    ("content", "right"),
    [
        (rows("time,Requests/s", "{},0.5", MINUTES), (300, 600, None)),
        (rows("time,calls per hour", "{},120", MINUTES), (20, 600, None)),
        (rows("time,host,count", "{},{},3", np.repeat(MINUTES, 2), "ab" * 10), (60, 600, None)),
        (rows("time,count", "{},5", MINUTES[:4] + MINUTES[8:]), (30, 600, None)),
        (rows("date,hour,calls", "2024-03-1{},{},50", "112", (22, 23, 0)), (150, 10_800, None)),
        (rows("date,calls", "2024-03-1{},50", "123"), (150, 259_200, None)),
        (
            rows(
                "Date,Interval,Calls Offered,Calls Answered,AHT (s),Total Talk (s)",
                "2024-03-15,{},{},1,{},999",
                ("09:00-09:30", "09:30-10:00", "10:00-10:30"),
                (10, 20, 10),
                (100, 200, 100),
            ),
            (40, 5400, 150),
        ),
    ],
)
def test_tables_of_counts(fit, content, right):
    *found, whole = fit(content)
    assert tuple(found) == right
    assert whole["arrival_rate"] == pytest.approx(right[0] / right[1])
    assert (whole["burstiness"], whole["service_variability"]) == (None, None)
    assert read_log("log").arrival_rate == pytest.approx(whole["arrival_rate"])


def test_a_table_too_large_to_replay_is_measured_and_refused_for_the_replay(fit):
    assert fit(rows("time,requests", "{},9000000000", MINUTES))[0] == 9 * 10**10
    with pytest.raises(ValueError, match="over the limit of 100,000,000"):
        read_log("log")


def test_steps_that_come_only_after_the_first_rows(fit):
    jobs = [*range(1500), "1499.batch", "1499.0"]
    assert fit(rows("JobID|Submit", "{}|{}", jobs, range(1710493200, 1710496204, 2)))[0] == 1500


def test_evenly_spaced_rows_that_describe_single_requests(fit):
    assert fit(rows("time,duration_s,gpu", "{},5,{}", MINUTES, SWINGING))[:3] == (10, 540, 5)
    assert fit(rows("time,duration_s,zone", "{},5,{}", MINUTES, SWINGING))[:3] == (10, 540, 5)
    fit(rows("time,work,value", "{},5,{}", MINUTES, SWINGING))
    assert len(read_log("log", columns=["work"]).times) == 10


def test_rows_are_kept_by_value(fit):
    content = rows("time,Queue,status", "{},{},{}", MINUTES, "abcABCabca", [200, 500] * 5)
    assert fit(content, "--where", "queue=a")[:2] == (4, 540)
    assert fit(content, "--where", "queue=a,b", "--where", "status!=500.0")[:2] == (3, 360)
    assert fit(content, "--where", "queue=b", "--where", "queue=c")[:2] == (6, 420)
    assert "Queue has values such as 'a', 'b'" in fit(content, "--where", "queue=z")


@pytest.mark.parametrize(
    ("content", "words", "mean"),
    [
        (durations("latency", 1, 2, 3), "unit of latency is unclear", 2),
        (durations("talk", "01:00", "02:00", "03:00"), "unit of talk is unclear", 120),
        (durations("db_time_ms", 1, 2, 3), "No durations were read", 0.002),
        (durations("end_to_end_latency_s", 2, 2, 2), "No durations were read", 2),
        (durations("Dauer", "2 s", "2 s", "2 s"), "No durations were read", 2),
        (rows("", '::1 - - [{} +0000] "GET /" 200 5 "-" "curl" 0.25', WEB), "No durations", 0.25),
    ],
)
def test_a_likely_duration_is_not_passed_over_in_silence(fit, content, words, mean):
    *_, unknown, found = fit(content)
    (note,) = (note for note in found["notes"] if words in note)
    assert unknown is None
    means = [fit(content, *flags)[2] for flags in suggested_flags(note)]
    assert means[0] == mean
    assert None not in means


@pytest.mark.parametrize(
    ("column", "mean"),
    [("submitted_at..start_time", 3590), ("end_time", 7190), ("Start Time..END_TIME", 3600)],
)
def test_durations_between_named_times(fit, column, mean):
    assert fit(CASES / "logs" / "submit-and-start.csv", "--duration-column", column)[2] == mean


def test_what_may_include_waiting_is_called_so(fit):
    def warned(content):
        return any("may include waiting" in note for note in fit(content)[3]["notes"])

    assert warned(durations("response_time_ms", 1, 2, 3))
    assert warned(rows("arrival,end", "{},2024-03-15 10:00:00", (A, B, C)))
    assert not warned(durations("service_time_ms", 1, 2, 3))


def test_the_choices_are_shown(capsys):
    main(["fit", str(CASES / "logs" / "minutes.csv")])
    assert (
        "Times are from time, read as dates: 2024-03-15 09:00:00 to 2024-03-15 09:02:00.\n"
        "Durations are from Duration (min), read in min.\n"
    ) in capsys.readouterr().out
    with pytest.warns(UserWarning, match="no earlier time than date and call_started"):
        read_log(CASES / "logs" / "date-and-two-clocks.csv")


def test_advice_is_spelt_for_where_it_has_to_be_typed():
    Path("log.csv").write_text("time\n01/02/2024 09:00\n02/02/2024 09:00\n")
    Path("jobs.toml").write_text('arrivals = {kind = "log", path = "log.csv"}')
    with pytest.raises(ValueError, match=r"day_first = true\n.*day_first = false"):
        load_workload("jobs.toml")


def test_parquet_keeps_its_types(fit):
    moments = pl.Series([datetime.fromisoformat(m) for m in (A, B, C)])
    frame = pl.DataFrame(
        {"tags": [[1], [], None], "ts": moments.dt.replace_time_zone("Asia/Tokyo")}
    )
    frame.with_columns(job=pl.struct(duration=timedelta(seconds=2))).write_parquet("a[1].bin")
    found = fit(Path("a[1].bin"))
    assert (*found[:3], found[3]["first_time"]) == (3, 100, 2, "2024-03-15 00:00:00 UTC")
    pl.DataFrame({"day": moments.dt.date(), "time": moments.dt.time()}).write_parquet("b")
    assert fit(Path("b"))[:2] == (3, 100)


def workbook(sheets, **options):
    forms = {date: "dd/mm/yy", time: "hh:mm", timedelta: "[h]:mm:ss"}
    with xlsxwriter.Workbook("log.xlsx", options) as book:
        for name, table in sheets.items():
            sheet = book.add_worksheet(name)
            for line, row in enumerate(table):
                for k, cell in enumerate(row, 1):
                    form = book.add_format({"num_format": forms.get(type(cell), "General")})
                    sheet.write(line, k, cell, form)
    return Path("log.xlsx")


@pytest.mark.parametrize("date_1904", [False, True])
def test_a_workbook_with_a_title_and_typed_cells(fit, date_1904):
    clocks, long = [time(9), time(9, 0, 10), "soon", time(9, 1, 40)], timedelta(hours=30)
    calls = [
        [],
        ["Calls"],
        [],
        ["Date", "Time", "Talk"],
        *([date(2024, 3, 5), t, long] for t in clocks),
    ]
    found = fit(
        workbook(
            {"About": [["Made on", date(2024, 4, 1)]], "Empty": [], "Calls": calls},
            date_1904=date_1904,
        )
    )
    assert (*found[:3], list(found[3]["bad_lines"])) == (3, 100, 108_000, ["7"])
    message = fit(workbook({"March": calls, "Short": calls[:6]}, date_1904=date_1904))
    assert [fit(Path("log.xlsx"), *flags)[0] for flags in suggested_flags(message)] == [3, 2]


def test_a_sparse_sheet_is_refused_before_it_is_filled(fit):
    with xlsxwriter.Workbook("log.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", 1)
        sheet.write("XFD1048576", 1)
    assert "more than the limit" in fit(Path("log.xlsx"))


def test_an_archive_with_one_file(fit):
    with zipfile.ZipFile("log.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(CASES / "logs" / "jobs.swf", "jobs")
    assert fit(Path("log.zip"))[:3] == (3, 100, 50)


@pytest.mark.parametrize("ending", ["toml", "json"])
@pytest.mark.parametrize(
    ("gap", "mean"), [(1e-4, 0.02), (0.7, 3.3), (45, 7000), (60, 30), (9e4, None)]
)
def test_the_written_instance_matches_the_log(fit, gap, mean, ending):
    times = np.random.default_rng(0).exponential(gap, 50).cumsum()
    found = fit(
        rows("time_s,duration_s", "{},{}", times, [mean or ""] * 50), "--out", f'my "own".{ending}'
    )[3]
    instance = load_instance(f'my "own".{ending}')
    assert instance.arrival_rate == pytest.approx(found["arrival_rate"], rel=5e-4)
    assert {round(1 / node.service_rate / (mean or 1), 2) for node in instance.nodes} == {
        1
    } or not mean
    busy = instance.arrival_rate / instance.nodes[0].service_rate
    assert sum(node.servers for node in instance.nodes) == pytest.approx(
        math.ceil(busy / 0.9), abs=1
    )
    assert 0.4 < instance.arrival_rate / throughput(instance.nodes) < 0.905
