"""Logs whose plainest reading is wrong. Each gives the right value, or a question first."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from cloudroute_cli import main
from cloudroute_env import load_instance, read_log
from cloudroute_env.logs.fit import fit_log
from support import CASES, suggested_flags

START = datetime(2024, 3, 11, 9)
SECONDS = [0, 7, 9, 20, 26, 41, 43, 58, 66, 71, 83, 100]
MILLISECONDS = [38, 42, 35, 45, 39, 41, 30, 50, 44, 36, 47, 33]  # Their mean is 40.
REQUESTS = list(zip(range(12), SECONDS, MILLISECONDS, strict=True))


def at(seconds, form="%Y-%m-%d %H:%M:%S"):
    return (START + timedelta(seconds=float(seconds))).strftime(form)


def lines(*parts):
    return "\n".join(line for part in parts for line in ([part] if isinstance(part, str) else part))


def answers(fit, content):
    """The reading, or that under each set of flags in the question, none of which may fail."""
    first = fit(content)
    if not isinstance(first, str):
        return [first]
    results = [fit(content, *flags) for flags in suggested_flags(first)]
    assert results
    assert [result for result in results if isinstance(result, str)] == []
    return results


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("case-events.csv", (3, 1300, None)),
        ("load-test-row-kinds.log", (8, 4.215, None)),
        ("proxy-nanoseconds.jsonl", (8, 14, 0.04)),
        ("proxy-text.log", (8, 14, 0.04)),
        ("incidents-with-pasted-table.csv", (3, 9100, None)),
        ("minutes-across.csv", (102, 600, None)),
        ("one-json-object.json", (8, 14, 0.04)),
        ("hang-ups.csv", (16, 941, 180)),
        ("bench-gnuplot.tsv", (25, 40, 1.39732)),
        ("browser.har", (5, 160.23, 0.04)),
        ("call-legs.csv", (4, 547, 167.5)),
        ("clock-without-colon.csv", (6, 9000, None)),
        ("grouped-calls.csv", (50, 345_600, 120)),
        ("order-stages.csv", (4, 1362, None)),
        ("parallel-joblog.tsv", (24, 358.352, 60.926625)),
        ("pipeline-trace.tsv", (24, 363.719, 35.5)),
        ("ringing-unanswered.csv", (8, 610, 180)),
        ("service-log-mixed.log", (15, 42.593, None)),
        ("thousands-dots.csv", (24, 1701, 0.541458)),
    ],
)
def test_inputs_that_were_misread(fit, name, right):
    assert answers(fit, CASES / "logs" / name)[0][:3] == right


STEPS = [["new", "check", "fix", "check", "done"], ["new", "fix", "done"], ["new", "check", "done"]]
TWELVE, TIMED = (12, 100, None), (12, 100, 0.04)
LAYOUTS = {
    "events with rework, newest first": (
        lines(
            "Vorgang;Schritt;Zeit",
            [
                f"V{n};{step};{at(time)}"
                for time, n, step in sorted(
                    (
                        (t + 9 * k, n, step)
                        for n, t, _ in REQUESTS
                        for k, step in enumerate(STEPS[n % 3])
                    ),
                    reverse=True,
                )
            ],
        ),
        TWELVE,
    ),
    "events with free text": (
        lines(
            json.dumps({"ts": at(t + k), "span": f"x{n * 7919:x}", "msg": f"part {k} of {n}"})
            for n, t, _ in REQUESTS
            for k in range(3)
        ),
        TWELVE,
    ),
    "events with numbers for names": (
        lines(
            "timestamp,order,code",
            (f"{at(t + k)},{900 + n},{k}" for n, t, _ in REQUESTS for k in (0, 1, 4)),
        ),
        TWELVE,
    ),
    "kinds of record": (
        lines(
            json.dumps(record)
            for n, t, ms in REQUESTS
            for record in (
                {"time": at(t), "kind": "access", "path": "/", "latency_ms": ms},
                {"time": at(t + 1 + n % 3), "kind": "gc", "heap": 70 + n % 5},
            )
        ),
        TIMED,
    ),
    "kinds of row without a header": (
        lines(
            f"BEGIN,{at(-5)}",
            (f"REQ,{at(t)},/a,{ms}ms" for _, t, ms in REQUESTS),
            (f"POOL,web,{at(t)}" for t in range(0, 200, 9)),
        ),
        TIMED,
    ),
    "rows that lack only the duration": (
        lines(
            "time,type,duration_ms",
            (f"{at(t)},http,{ms}\n{at(t + 1 + n % 4)},ping," for n, t, ms in REQUESTS),
        ),
        TIMED,
    ),
    "a serial number that is called a count": (
        lines("time,RequestCount,duration_ms", (f"{at(t)},{20 + n},{ms}" for n, t, ms in REQUESTS)),
        TIMED,
    ),
    "hours of the morning across": (
        lines("Day,8am,9am,10am,11am", "2024-03-11,1,2,3,4", "2024-03-12,1,2,3,4"),
        (20, 100_800, None),
    ),
    "microseconds": (
        lines("time,duration", (f"{at(t)},{ms * 1000}" for _, t, ms in REQUESTS)),
        TIMED,
    ),
    "milliseconds in a busy log": (
        lines(
            "ts,service_time", (f"{1710147600 + n / 1000},{20 + n % 2 * 40}" for n in range(2002))
        ),
        (2002, 2.001, 0.04),
    ),
    "a counter before the duration": (
        lines(f"{at(t, '%Y-%m-%dT%H:%M:%SZ')} GET /a {7000 + n} {ms}ms" for n, t, ms in REQUESTS),
        TIMED,
    ),
    "the time since the start": (
        lines("timestamp,elapsed,latency_ms", (f"{at(t)},{t + 3},{ms}" for _, t, ms in REQUESTS)),
        TIMED,
    ),
    "a clock as the only duration": (
        lines("timestamp,elapsed_s", (f"{at(t)},{t + 3}" for _, t, _ in REQUESTS)),
        TWELVE,
    ),
    "a web log in a cell": (
        lines(
            "id;opened;text",
            f'1;{at(0)};"It said:',
            [f'::1 - - [11/Mar/2024:06:00:{k:02} +0000] ""GET /"" 200 5' for k in range(40)],
            '"',
            (f"{n + 1};{at(t)};none" for n, t, _ in REQUESTS[1:]),
        ),
        TWELVE,
    ),
    "a table of the same separator in a cell": (
        lines(
            "created,body,queue",
            (f"{at(t)},none,a" for t in SECONDS[:5]),
            f'{at(SECONDS[5])},"time,host,load,errors',
            (f"{at(k - 999)},h{k},0.{k},3" for k in range(300)),
            '",b',
            (f"{at(t)},none,a" for t in SECONDS[6:]),
        ),
        TWELVE,
    ),
    "half hours across, and a row for each day": (
        lines(
            "Calls by half hour",
            "Date,09:00,09:30,10:00,10:30,Total",
            "2024-03-11,5,7,,3,15",
            "2024-03-12,4,9,6,2,21",
        ),
        (36, 93_600, None),
    ),
    "days across": (
        lines("queue;2024-03-11;2024-03-12;2024-03-13;2024-03-14", "a;9;4;7;5", "b;1;3;0;2"),
        (31, 345_600, None),
    ),
    "hours across": (
        lines(
            "day," + ",".join(f"h{h:02}" for h in range(24)),
            (f"2024-03-1{d}" + ",2" * 24 for d in (1, 2)),
        ),
        (96, 172_800, None),
    ),
    "a nested list on one line": (
        json.dumps(
            {
                "log": {
                    "tags": ["a", "b"],
                    "entries": [{"start": at(t), "duration_ms": ms} for _, t, ms in REQUESTS],
                    "pages": [{"title": "a"}, {"title": "b"}],
                }
            }
        ),
        TIMED,
    ),
    "a list for each column": (
        json.dumps({"model": "m", "arrival_s": SECONDS, "latency_ms": MILLISECONDS}, indent=1),
        TIMED,
    ),
    "as pandas writes it": (
        json.dumps(
            {
                "time": {n: at(t) for n, t, _ in REQUESTS},
                "duration_ms": dict(enumerate(MILLISECONDS)),
            }
        ),
        TIMED,
    ),
    "requests under their ids": (
        json.dumps({f"r{n}": {"time": at(t), "latency_ms": ms} for n, t, ms in REQUESTS}, indent=1),
        TIMED,
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_other_layouts_of_the_same_kinds(fit, name):
    content, right = LAYOUTS[name]
    assert answers(fit, content)[0][:3] == right


# The arrival, the wait and the service, if there was one. All waited 300 s, and three abandoned.
CALLS = [(0, 0, 100), (31, 20, 200), (70, 60, None), (95, 10, 150), (160, 90, None)]
CALLS += [(171, 0, 50), (240, 45, 250), (300, 75, None)]


def calls(header, served, gave_up):
    def row(time, wait, talk):
        moments = {"t": at(time), "start": at(time + wait), "end": at(time + wait + (talk or 0))}
        clocks = {"w": f"0:{wait // 60:02}:{wait % 60:02}", "both": wait + (talk or 0)}
        return (served if talk else gave_up).format(wait=wait, talk=talk, **moments, **clocks)

    return lines(header, (row(*call) for call in CALLS))


HANG_UPS = {
    "a flag": calls("arrival,wait,talk_s,abandoned", "{t},{w},{talk},N", "{t},{w},0,Y"),
    "three times": calls("queued_at,answered_at,ended_at", "{t},{start},{end}", "{t},,{end}"),
    "a duration for all": calls(
        "time,Wait (s),Handle (s),Result",
        "{t},{wait},{talk},Handled",
        "{t},{wait},{wait},Abandoned",
    ),
    "a column for those who left": calls(
        "time,queue_time_s,abandon_time_s,talk_s,status",
        "{t},{wait},,{talk},ok",
        "{t},,{wait},,abandoned",
    ),
    "another language": calls(
        "time,wait_s,service_s,Ergebnis", "{t},{wait},{talk},bedient", "{t},{wait},0,aufgelegt"
    ),
    "no units": calls(
        "time,q_time,ser_time,outcome", "{t},{wait},{talk},AGENT", "{t},{wait},0,HANG"
    ),
    "served calls that hang up too": calls(
        "time,wait_s,talk_s,cause", "{t},{wait},{talk},caller hangup", "{t},{wait},0,caller hangup"
    ),
}


@pytest.mark.parametrize("name", HANG_UPS)
def test_hang_ups_are_no_services_and_show_the_patience(fit, name):
    requests, _, mean, found = answers(fit, HANG_UPS[name])[0]
    assert (requests, mean, found["abandonment_rate"]) == (8, 150, pytest.approx(0.01))


def test_the_patience_goes_into_the_instance_and_a_replay_gives_hang_ups_a_size(fit):
    path = CASES / "logs" / "hang-ups.csv"
    found = fit(path, "--out", "calls.toml")[3]
    assert found["abandonment_rate"] == load_instance("calls.toml").abandonment_rate == 0.01
    assert found["first_rows"][1] == {"time": at(47), "duration": 240, "wait": 10, "gave_up": False}
    assert np.flatnonzero(np.isnan(read_log(path).durations)).tolist() == [3, 5, 12, 14]
    assert fit(path, "--gave-up", "none")[2:3] == (135,)


def test_hang_ups_and_waits_can_be_named(fit):
    content = calls("time,Anstehen,service_min,code", "{t},{wait},2.5,1", "{t},{wait},0,7")
    *_, mean, found = fit(content, "--gave-up", "code=7", "--wait-column", "Anstehen")
    assert (mean, found["abandonment_rate"]) == (150, None)
    flags = suggested_flags(" ".join(found["notes"]))[0]
    found = fit(content, "--gave-up", "code=7", "--wait-column", "Anstehen", *flags)[3]
    assert found["abandonment_rate"] == pytest.approx(0.01)


def test_the_patience_of_a_simulated_queue_is_found(fit):
    rng, free, rows = np.random.default_rng(0), np.zeros(2), ["time_s,wait_s,service_s,outcome"]
    for time in rng.exponential(50, 20_000).cumsum():
        wait, patience, service = max(free.min() - time, 0), *rng.exponential([300, 120])
        if wait < patience:
            free[free.argmin()] = time + wait + service
        rows.append(
            f"{time},{wait},{service},ok" if wait < patience else f"{time},{patience},0,hung up"
        )
    *_, mean, found = fit(lines(rows))
    assert (mean, 1 / found["abandonment_rate"]) == pytest.approx((120, 300), rel=0.04)


def poisson(rate, spells, seed=0):
    """So many arrivals an hour, in the spells between these hours."""
    rng = np.random.default_rng(seed)
    hours = [rng.uniform(a, b, rng.poisson(rate * (b - a))) for a, b in spells]
    return np.sort(np.concatenate(hours)) * 3600


WEEKDAYS = [(24 * day + 0.5, 24 * day + 8) for day in range(26) if day % 7 < 5]
SHIFTS = [(24 * day + a, 24 * day + a + 3) for day in range(20) for a in (0, 5)]
HALF_HOURS = np.histogram(poisson(40, WEEKDAYS), np.arange(0, 26 * 86_400, 1800))[0]


@pytest.mark.parametrize(
    "content",
    [
        lines("time", map(at, poisson(40, SHIFTS))),
        lines("time", map(at, [*poisson(40, WEEKDAYS), *(np.arange(15, 600, 24) * 3600)])),
        lines("time,calls", (f"{at(1800 * k)},{n}" for k, n in enumerate(HALF_HOURS))),
    ],
    ids=["a lunch break", "a stray call each night", "a table with zeros"],
)
def test_closed_hours_do_not_lower_the_open_rate(fit, content):
    found = fit(content)[3]
    assert 3600 * found["open_arrival_rate"] == pytest.approx(40, rel=0.03)
    assert 3600 * found["arrival_rate"] < 11


@pytest.mark.parametrize("rate", [0.02, 0.3, 2, 50])
def test_a_steady_stream_is_never_closed(fit, rate):
    for seed in range(4):
        found = fit(lines("time", map(at, poisson(rate, [(0, 200 / rate)], seed))))[3]
        assert found["open_arrival_rate"] == found["arrival_rate"]


def test_the_system_is_for_the_open_hours_and_the_replay_keeps_its_speed(fit, capsys):
    path = CASES / "logs" / "office-hours.csv"
    found = fit(path, "--out", "office.toml")[3]
    assert found["open_arrival_rate"] / found["service_rate"] == pytest.approx(2.5, rel=0.03)
    instance = load_instance("office.toml")
    assert sum(node.servers for node in instance.nodes) == 3
    assert instance.arrival_rate == pytest.approx(found["open_arrival_rate"], rel=1e-3)
    assert main(["compare", "office.toml", "--trace", str(path), "--policies", "pi"]) == 0
    assert "at its own speed" in capsys.readouterr().out


def test_jobs_that_outlast_the_open_hours_are_served_at_night_too(fit):
    content = lines("time,run_time_h", (f"{at(t)},50" for t in poisson(4, WEEKDAYS)))
    found = fit(content, "--out", "batch.toml")[3]
    assert load_instance("batch.toml").arrival_rate == pytest.approx(
        found["arrival_rate"], rel=1e-3
    )


@pytest.mark.parametrize("rows", [30, 300, 3000])
def test_what_repeats_or_is_missing_in_an_ordinary_log_gets_no_question(fit, rows):
    rng, seen, table = np.random.default_rng(rows), set(), []
    for time in rng.exponential(1, rows).cumsum():
        path, method = rng.zipf(1.3) % 200, rng.choice(["GET", "POST", "PUT"])
        outcome = "error,,refused" if rng.random() < 0.1 else f"ok,{rng.integers(1, 99)},"
        cache = "HIT" if path in seen else "MISS"
        seen.add(path)
        body = rng.integers(999) if method != "GET" else ""
        table.append(f"{time},u{rng.integers(rows // 3)},/{path},{method},{body},{cache},{outcome}")
    assert (
        fit(lines("time_s,user,path,method,body,cache,status,latency_ms,error", table))[0] == rows
    )


def test_numbered_columns_beside_times_are_no_intervals(fit):
    assert (
        fit(lines("time,0,1,2,3", (f"{at(t)},{ms},2,2,9" for _, t, ms in REQUESTS)))[:3] == TWELVE
    )


def test_a_flag_that_would_fail_is_not_suggested(fit):
    content = lines("time,db_time_ms,gc_time_ms", (f"{at(t)},0,{ms}" for _, t, ms in REQUESTS))
    assert suggested_flags(" ".join(fit(content)[3]["notes"])) == [
        ["--duration-column", "gc_time_ms"]
    ]


def test_a_suggestion_comes_with_the_answers_to_its_own_questions(fit):
    content = lines(
        "Ende,Eingang", (f"0{day}/02/2024 1{day}:00,0{day}/02/2024 09:0{day}" for day in "134")
    )
    assert ["--time-column", "Eingang", "--day-first"] in suggested_flags(fit(content))
    assert len(answers(fit, content)) == 3  # With the month first, the two spans agree.


def test_a_row_without_a_readable_wait_is_told_of(tmp_path):
    rows = [
        f"2024-05-14 09:{n:02}:{n * n % 60:02},{'answered' if n % 4 else 'abandoned'},"
        f"{'n/a' if n == 1 else 10},{90 + n if n % 4 else ''}"
        for n in range(20)
    ]
    path = tmp_path / "calls.csv"
    path.write_text("\n".join(["arrival,outcome,wait_seconds,talk_seconds", *rows]))
    fit = fit_log(path, {})
    assert fit.abandonment_rate == pytest.approx(5 / 190)
    assert "Only 19 have a readable wait" in str(vars(fit))
