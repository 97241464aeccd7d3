import io
import re
import time

import pytest
import rich.progress

from cloudroute_baselines import compare, simulate
from cloudroute_env import show_progress
from cloudroute_env.support import _progress, task
from support import WEB_TIER, call_centre


@pytest.fixture
def reports(monkeypatch):
    """The shares that each task reports, by its label."""
    seen, update = {}, rich.progress.Progress.update

    def record(bars, number, completed, total):
        update(bars, number, completed=completed, total=total)
        label = next(each.description for each in bars.tasks if each.id == number)
        seen.setdefault(label, []).append(completed / total)

    monkeypatch.setattr(rich.progress.Progress, "update", record)
    with show_progress():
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


def test_the_estimate_follows_the_pace():
    clock = [100.0]
    bars = rich.progress.Progress(get_time=lambda: clock[0])
    number = bars.add_task("work", total=None, seconds=50)
    clock[0] += 20  # The set-up, after which a resumed run is already half done.
    bars.update(number, completed=50, total=100)
    assert _progress._describe(bars.tasks[0]) == "work, 50%, about 30 s left"
    clock[0] += 2
    bars.update(number, completed=60, total=100)
    assert _progress._describe(bars.tasks[0]) == "work, 60%, about 8 s left"


def test_a_pipe_gets_no_line_twice(capsys):
    display = _progress._Display()
    for minute, label in enumerate(("compiling", "solving", "solving", "compiling"), 1):
        display.bars.add_task(label, total=None, seconds=0)
        (latest := display.bars.tasks[-1]).start_time -= 60
        display.update([latest], 60.0 * minute)
    assert capsys.readouterr().err.splitlines() == ["compiling", "solving"]


@pytest.mark.parametrize("terminal", [False, True])
def test_slow_work_says_its_size_and_time_before_it_reports(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    with show_progress():
        with task("quick work"):
            pass
        with task("solving 9 states\x1b", 3600):
            for _ in range(1000):
                if "left" not in stream.getvalue():
                    time.sleep(0.02)
    line = r"solving 9 states\x1b, about 60 min left"
    assert line in stream.getvalue() if terminal else stream.getvalue() == line + "\n"
    assert "quick" not in stream.getvalue()
    assert ("\x1b[2K" in stream.getvalue().rpartition("left")[2]) == terminal  # It erases the bar.
