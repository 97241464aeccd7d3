import io
import re
import time

import pytest

from cloudroute_baselines import compare, simulate
from cloudroute_env import show_progress
from cloudroute_env.support import _display, _progress, task, watching
from support import WEB_TIER, call_centre


@pytest.fixture
def reports(monkeypatch):
    """The shares that each task reports, by its label."""
    seen, report = {}, _progress.Activity.report

    def record(activity, done, total):
        report(activity, done, total)
        seen.setdefault(activity.label, []).append(activity.share)

    monkeypatch.setattr(_progress.Activity, "report", record)
    with watching():
        yield seen


def shares_of(reports, pattern):
    return {share for label in reports if re.fullmatch(pattern, label) for share in reports[label]}


def test_the_solver_and_the_scoring_report_from_inside(reports):
    compare(call_centre(0.21), ["pi", "rb"])
    assert len(shares_of(reports, r"solving [\d,]+ states")) > 10
    assert shares_of(reports, r"scoring 2 policies on [\d,]+ states") == {0, 0.5}
    assert 1 in shares_of(reports, "asking for its action in .*")


def test_the_warm_up_reports_from_inside(reports):
    simulate(WEB_TIER, "bs", 1000, warmup=50_000)
    assert len(shares_of(reports, "warming up with 1,000,000 jobs")) > 50


def test_the_estimate_follows_the_pace(monkeypatch):
    clock = [100.0]
    monkeypatch.setattr(_progress.time, "monotonic", lambda: clock[0])
    activity = _progress.Activity("work", 50, clock[0])
    clock[0] += 20  # The set-up, after which a resumed run is already half done.
    activity.report(50, 100)
    assert activity.seconds_left() == 30
    clock[0] += 2
    activity.report(60, 100)
    assert activity.seconds_left() == pytest.approx(8)


def test_a_pipe_gets_no_line_twice():
    display = _display._Display([], stream := io.StringIO())
    for minute, label in enumerate(("compiling", "solving", "solving", "compiling"), 1):
        display._update([_progress.Activity(label, None, 0.0)], 60.0 * minute)
    assert stream.getvalue().splitlines() == ["compiling", "solving"]


@pytest.mark.parametrize("terminal", [False, True])
def test_slow_work_says_its_size_and_time_before_it_reports(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    with show_progress():
        with task("quick work"):
            pass
        with task("solving 9 states\x1b", 3600):
            for _ in range(1000):
                if not stream.getvalue():
                    time.sleep(0.02)
    line = r"solving 9 states\x1b, about 60 min left"
    assert stream.getvalue().split("\r" if terminal else "\n")[terminal] == line
    assert stream.getvalue().endswith(" \r" if terminal else "\n")
