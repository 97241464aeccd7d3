"""Rival readings of a log, and what a log leaves out. The right values come from the generators."""

import gzip
import pickle
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import gymnasium as gym
import numpy as np
import pytest

from cloudroute_cli import main
from cloudroute_env import load_instance, load_workload, read_log, save_instance
from support import CASES, suggested_flags

START = datetime(2024, 5, 6, 10)
CAME = np.random.default_rng(0).exponential(1, 500).cumsum()


def at(seconds, form="%F %T.%f"):
    return (START + timedelta(seconds=float(seconds))).strftime(form)


def lines(header, rows):
    return "\n".join([header, *rows])


def first_answer(fit, content, cause):
    message = fit(content)
    assert cause in message
    return fit(content, *suggested_flags(message)[0])


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        (
            "pipeline-trace.tsv",
            "24 requests over 363.72 s, a mean service of 35.5 s: --duration-column realtime",
        ),
        (
            "three-stamps.csv",
            "5 min: --time-column 'Check-in Time' --duration-column 'Entry Time..Completion Time'",
        ),
    ],
)
def test_each_candidate_is_shown_with_its_figures_and_flags(fit, name, shown):
    text = (CASES / "logs" / name).read_text().replace("task_id", "n")  # Then it is no standard.
    assert f"{shown}\n" in fit(text)


def test_a_heading_does_not_outvote_the_values(fit):
    text = (CASES / "logs" / "parallel-joblog.tsv").read_text().replace("Exitval", "code")
    assert fit(text, "--duration-unit", "s")[:2] == (24, 358.352)


def test_candidates_that_agree_need_no_question(fit):
    content = lines(
        "time,duration_ms,latency_s",
        (f"{at(t)},{k % 7 + 50},{(k % 7 + 50.1) / 1000}" for k, t in enumerate(CAME)),
    )
    assert fit(content)[2] == pytest.approx(0.053, rel=0.001)


def test_a_unit_is_never_assumed_but_may_follow_from_two_times(fit):
    took = 40 + np.arange(500) % 38
    alone = lines("time,service_time", (f"{at(t)},{ms}" for t, ms in zip(CAME, took, strict=True)))
    assert all(f"{text}: --duration-unit" in fit(alone) for text in ("58.3 s", "58.3 ms"))
    rows = (f"{at(t)},{at(t + ms / 1000)},{ms}" for t, ms in zip(CAME, took, strict=True))
    assert fit(lines("time,end,service_time", rows))[2] == pytest.approx(took.mean() / 1000)


WEB = '::1 - - [{:%d/%b/%Y:%H:%M:%S} +0000] "GET /a HTTP/1.1" 200 5 "-" "x" '
ENDS = {
    "nginx": ("", WEB + "request_time={:.3f}", 1),
    "ingress-nginx": ("", WEB + "90 {:.3f} [web] [] 192.0.2.1:80 5 0.1 200 a", 1),
    "CloudFront": ("#Fields: date time x-edge-location time-taken", "{:%F\t%T}\tFRA\t{}", 1),
    "Microsoft": ("#Fields: date time s-ip time-taken", "{:%F %T} ::1 {}", 1000),
    "Squid": ("", "{:%s}.000 {:6} ::1 TCP_MISS/200 5 GET /a - X/::2 text/html", 1000),
    "Caddy": ("", '{{"ts": {:%s}, "duration": {}, "request": {{"uri": "/"}}}}', 1),
}


@pytest.mark.parametrize("name", ENDS)
def test_a_stamp_at_the_end_gives_the_arrival(name, fit):
    header, line, scale = ENDS[name]
    came, took = [30, 0, 31, 100], [5, 60, 200, 400]
    ends = [START + timedelta(seconds=a + d) for a, d in zip(came, took, strict=True)]
    content = lines(header, (line.format(e, d * scale) for e, d in zip(ends, took, strict=True)))
    assert fit(content)[:3] == (4, 100, 166.25)


def test_a_stamp_that_goes_back_in_a_web_log_is_the_start(fit):
    rows = (
        WEB.format(START + timedelta(seconds=t)) + f"rt={d}"
        for t, d in ((30, 5), (0, 60), (100, 9))
    )
    assert fit(lines("", rows))[1] == 100


def test_a_table_of_ends_can_say_so(fit):
    content = lines(
        "finished_at,duration_s", (f"{at(t)},{d}" for t, d in ((35, 5), (60, 60), (109, 9)))
    )
    assert first_answer(fit, content, "only later times")[1] == 100


@pytest.mark.parametrize(
    ("header", "written", "flags"),
    [
        ("time", "%Y.%j %Hh%Mm%Ss", ["%Y.%j %Hh%Mm%Ss"]),
        ("time", "%H%M%S.%f on %d %B %y", ["%H%M%S.%f on %d %B %y"]),
        (
            "y,m,d,h,min,s",
            "%Y,%m,%d,%H,%M,%S",
            ["%Y %m %d %H %M %S", "--time-column", "y+m+d+h+min+s"],
        ),
        ("stamp", "%d|%m %I.%M.%S %p", ["%d|%m %I.%M.%S %p"]),
    ],
)
def test_a_format_reads_any_stamp(header, written, flags, fit):
    rows = (f"{at(t, written)},7" for t in (0, 61, 90_000))
    assert fit(lines(f"{header},size", rows), "--time-format", *flags)[:2] == (3, 90_000)


def test_times_without_a_year_run_into_the_next_and_a_wrong_format_is_named(fit):
    content = "time,size / Dec 31 23:59:00,1 / Jan 1 00:01:00,1"
    assert fit(content, "--time-format", "%b %d %H:%M:%S")[:2] == (2, 120)
    assert "no column has times in the format" in fit(content, "--time-format", "%Y %j")


@pytest.mark.parametrize("header", ["submit_time,end_time", "submit_time,run_time_s"])
def test_jobs_that_still_run_are_censored(header, fit):
    rng = np.random.default_rng(0)
    came, took = rng.exponential(10, 720).cumsum(), rng.exponential(3600, 720)
    cells = [
        (at(a + d) if "end" in header else d) if a + d < came[-1] else ""
        for a, d in zip(came, took, strict=True)
    ]
    found = fit(lines(header, (f"{at(a)},{cell}" for a, cell in zip(came, cells, strict=True))))
    exposure = np.minimum(took, came[-1] - came).sum()
    assert found[2] == pytest.approx(exposure / np.count_nonzero(came + took < came[-1]))
    assert found[2] == pytest.approx(3600, rel=0.1)


def test_durations_that_are_missing_at_random_are_not_censored(fit):
    rows = (f"{at(t)},{'' if k % 3 else 400}" for k, t in enumerate(CAME))
    assert fit(lines("time,run_time_s", rows))[2] == 400


@pytest.mark.parametrize(
    ("zone", "first", "order"),
    [
        ("Europe/Berlin", (2024, 10, 26, 23), list),
        ("Europe/Berlin", (2024, 3, 30, 23), list),
        ("America/New_York", (2024, 11, 3, 4), reversed),
        ("America/New_York", (2024, 11, 3, 4), sorted),
        ("Australia/Sydney", (2024, 4, 6, 14), list),
    ],
)
def test_a_change_of_the_clocks_is_noticed_and_a_zone_settles_it(zone, first, order, fit):
    came, start = (
        np.random.default_rng(0).exponential(5, 2880).cumsum(),
        datetime(*first, tzinfo=UTC),
    )
    local = [(start + timedelta(seconds=s)).astimezone(ZoneInfo(zone)) for s in came]
    content = lines("arrival", order([f"{moment:%F %T.%f}" for moment in local]))
    assert first_answer(fit, content, f"as in {zone}")[1] == pytest.approx(np.ptp(came))
    if order is not sorted:
        assert read_log("log", time_zone=zone).times == pytest.approx(came - came[0], abs=1e-5)
    steady = lines("arrival", (f"{start + timedelta(seconds=s):%F %T.%f}" for s in came))
    assert fit(steady)[1] == pytest.approx(np.ptp(came))


def test_one_row_with_most_of_the_work_or_of_the_span_is_named(fit):
    rows = [f"{at(t)},{2**32 - 1 if k == 9 else 1000}" for k, t in enumerate(CAME)]
    content = lines("time,service_time_ms", rows)
    assert first_answer(fit, content, "49.7 d in line 11")[::2] == (500, 1)
    assert fit(content, "--outliers", "keep")[2] == pytest.approx((2**32 - 1) / 500_000 + 0.998)
    for stray in ("2024-04-06 10:00:00", "2025-04-06 10:00:00"):
        found = first_answer(fit, lines("time", [*map(at, CAME), stray]), f"{stray} in line 502")
        assert found[:2] == (500, pytest.approx(np.ptp(CAME)))


@pytest.mark.parametrize(
    "write", [Path.write_bytes, lambda path, x: path.write_bytes(gzip.compress(x, 1))]
)
def test_rows_of_another_kind_are_found_late_in_a_large_file(write, fit):
    rows = [f"{1715000000 + k / 7:.3f},{kind}" for kind in ("start", "end") for k in range(70_000)]
    write(Path("log"), lines("timestamp,event", rows).encode())
    assert first_answer(fit, Path("log"), "event tells apart")[0] == 70_000


def test_the_instance_keeps_the_options_for_compare_and_the_environment(fit, capsys):
    path = CASES / "logs" / "call-legs.csv"
    fit(path, "--id-column", "linkedid", "--duration-unit", "s", "--out", "calls.toml")
    save_instance("calls.toml", "copy.json")
    copy = pickle.loads(pickle.dumps(load_instance("copy.json")))
    assert copy.reading == {"id_column": "linkedid", "duration_unit": "s"}
    assert (
        main(["compare", "calls.toml", "--trace", str(path), "--policies", "jsq", "--jobs", "2000"])
        == 0
    )
    assert "the log's 4 requests" in capsys.readouterr().out
    for more, requests in (({}, 4), ({"id_column": "dst"}, 3)):
        workload = {"arrivals": {"kind": "log", "path": str(path), **more}}
        env = gym.make("cloudroute_env:CloudRouteJobs-v0", instance=copy, workload=workload)
        env.reset(seed=0)
        assert [env.step(0)[3] for _ in range(requests)] == [False] * (requests - 1) + [True]
    with pytest.raises(ValueError, match="time_colum"):
        load_workload(workload, replace(copy, reading={"time_colum": "x"}))


def test_rows_of_a_request_may_lie_far_apart_in_a_large_file(fit):
    ids = [*range(90_000), *range(45_300, 47_000)]
    content = lines(
        "timestamp,request_id", (f"{1715000000 + n / 7:.3f},r{k}" for n, k in enumerate(ids))
    )
    assert first_answer(fit, content, "the same request_id")[0] == 90_000


def test_a_later_time_does_not_win_because_the_arrival_cannot_be_read(fit):
    rows = (f"{at(t)}{'Z' * (k == 9)},{at(t + 9)}" for k, t in enumerate(CAME))
    assert "Another reading fails, as Eingang mixes times" in fit(lines("Eingang,Ende", rows))


def test_durations_of_zero_get_a_question_unless_rounding_explains_them(fit):
    missed = (f"{at(t)},{'00:02:00' if k % 4 else '00:00:00'}" for k, t in enumerate(CAME))
    assert first_answer(fit, lines("time,talk", missed), "never have been served")[::2] == (
        500,
        120,
    )
    quick = np.random.default_rng(0).exponential(3, 500).astype(int)
    rows = (f"{at(t)},{ms}" for t, ms in zip(CAME, quick, strict=True))
    assert fit(lines("time,latency_ms", rows))[2] == pytest.approx(quick.mean() / 1000)


def test_a_shorter_time_is_the_service_only_if_a_wait_explains_the_rest(fit):
    rows = [f"{at(t)},{100 + k % 9},{20 + k % 9},80" for k, t in enumerate(CAME)]
    assert "--duration-column latency_ms" in fit(lines("time,latency_ms,processing_ms,size", rows))
    assert fit(lines("time,latency_ms,processing_ms,queue_ms", rows))[2] == pytest.approx(
        0.024, rel=0.01
    )


def test_a_call_has_one_duration_if_its_rows_repeat_it(fit):
    rows = (f"{at(t + leg)},c{k},{60 + k % 2 * 60}" for k, t in enumerate(CAME) for leg in (0, 1))
    assert first_answer(fit, lines("time,call_id,talk_s", rows), "call_id")[::2] == (500, 90)
