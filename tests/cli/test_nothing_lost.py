"""Outputs that are taken, damaged or cannot be written, and inputs that are too large."""

import errno
import gzip
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import pytest
import torch

from cloudroute_baselines import ConvergenceError, compare, run_study
from cloudroute_cli import main
from cloudroute_env import load_instance, make_fleet, read_log, save_instance
from cloudroute_env.support import _writing, locked, run_tasks, write_atomically
from cloudroute_training import load_agent, run_benchmark, train
from cloudroute_training.runs import train as _train
from support import COMMAND, MINE, ROOT

pytestmark = pytest.mark.slow

GRID = {
    "mu1": [1, 2],
    "load": 1,
    "abandonment_rate": 0.5,
    "outsourcing_cost": 0.3,
    "servers": [2, 3],
    "capacity": 9,
}
WRONG_LINES = [
    "7",
    "null",
    '"text"',
    "[]",
    "{}",
    "[1, 2]",
    "[[1], [2]]",
    '{"agent": 1}',
    "[" * 9999,
]
study = partial(run_study, "s", GRID, workers=1)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("cloudroute_training.runs.exact_gap._CURVE_POINTS", 2)


def benchmark(seeds, agents=("ppo",)):
    return run_benchmark("b", agents, ["tiny"], seeds, steps=1024, workers=1)


def refusal(capsys, line):
    status = main(line.split())
    errors = [
        line
        for line in capsys.readouterr().err.splitlines()
        if not line.startswith(("training ppo", "training dqn", "bench", "load", "prep"))
    ]
    assert len(errors) == 1
    return status, errors[0]


def test_a_folder_is_locked_until_its_run_is_killed():
    code = (
        "import pathlib, cloudroute_env.support as s\nwith s.locked(pathlib.Path('a')): input('.')"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.read(1)
        for second in (
            partial(train, "ppo", "tiny", out="a", overwrite=True),
            partial(run_study, "a"),
            partial(run_benchmark, "a"),
            partial(compare, "tiny", train="ppo", out="a"),
        ):
            with pytest.raises(FileExistsError, match="another run is writing to"):
                second()
        holder.kill()
    assert train("ppo", "tiny", steps=1024, out="a").num_timesteps == 1024


def test_a_run_holds_its_lock_while_it_learns():
    def intrude(*_):
        with pytest.raises(FileExistsError), locked(Path("a")):
            pass
        return False

    assert train("ppo", "tiny", steps=1024, out="a", callback=intrude).num_timesteps == 64


@pytest.mark.parametrize("deaths", [1, 9])
def test_a_killed_worker_is_one_line_and_its_work_starts_again(deaths):
    def work(task):
        died = len(os.listdir(folder))
        if task == 3 and died < deaths:
            (folder / str(died)).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return task**2

    folder, outcomes = Path.cwd(), run_tasks(work, range(6), workers=2)
    ending = pytest.raises(ChildProcessError, match="resumes") if deaths > 1 else nullcontext()
    with pytest.warns(match="worker process was killed") as caught, ending:
        assert sorted(outcomes) == [(n, n**2) for n in range(6)]
    assert len(caught) == 1


def test_a_file_that_appears_meanwhile_is_not_replaced(monkeypatch):
    monkeypatch.setattr(_writing.os, "fsync", lambda _: Path("x").write_text("theirs"))
    with pytest.raises(FileExistsError):
        write_atomically(Path("x"), "mine")
    assert (os.listdir(), Path("x").read_text()) == (["x"], "theirs")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare tiny --train ppo --html file/report.html", "file is not a folder"),
        ("compare tiny --train ppo --html taken", "is a folder"),
        (f"compare tiny --train ppo --html new/{'x' * 300}.html", "too long"),
        ("compare tiny --train ppo --html new --out new", "both a file and the folder"),
        ("compare tiny --train ppo,dqn --out taken", "dqn already holds a run"),
        ("compare tiny --train ppo --out file", "file is not a folder"),
        ("train ppo tiny --out file/agent", "file is not a folder"),
        ("benchmark --out taken --workers 1", "results.csv is a folder"),
        ("study --out taken", "results.csv is a folder"),
        ("train ppo tiny --out missing --resume", "no run to resume"),
        (f"compare tiny --jobs {10**15}", "jobs must be"),
    ],
)
def test_outputs_are_checked_before_any_work(line, message, capsys, monkeypatch):
    monkeypatch.setattr(_train, "learn", None)
    Path("file").touch()
    Path("taken/results.csv").mkdir(parents=True)
    write_atomically(Path("taken/dqn/agent.json"), "{}")
    status, error = refusal(capsys, line)
    assert status == 2
    assert message in error
    assert sorted(os.listdir()) == ["file", "taken"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kept", [0, 20, 150, -9])
def test_a_cut_results_file_is_made_whole(kept):
    study()
    whole = Path("s/results.csv").read_bytes()
    Path("s/results.csv").write_bytes(whole[:kept])
    study()
    assert Path("s/results.csv").read_bytes() == whole
    assert not list(Path("s").glob("*before*"))


def test_what_a_person_added_to_the_results_is_kept():
    study()
    whole = Path("s/results.csv").read_text()
    edited = whole.replace(",", ";").replace(".", ",").replace("\n", ";note\n")
    Path("s/results.csv").write_text(edited)
    study()
    assert Path("s/results.csv").read_text() == edited
    Path("s/results.csv").write_text(edited[:200])
    with pytest.warns(UserWarning, match="kept in results-before-1.csv"):
        study()
    assert [Path(f"s/results{end}.csv").read_text() for end in ("", "-before-1")] == [
        whole,
        edited[:200],
    ]


def test_a_narrower_benchmark_without_its_journal_drops_no_row(monkeypatch):
    Path("entrant.py").write_text("def make(instance, seed):\n    return 'pi'\n")
    first = benchmark(2, ["ppo", "entrant:make"])
    whole = Path("b/results.csv").read_text()
    Path("b/benchmark-journal.jsonl").unlink()
    monkeypatch.setattr(_train, "learn", None)
    assert benchmark(1).runs == first.runs[:1]
    assert Path("b/results.csv").read_text() == whole


@pytest.mark.parametrize("kind", ["study", "benchmark"])
def test_journal_lines_of_the_wrong_shape_are_done_again(kind):
    work = study if kind == "study" else partial(benchmark, 1)
    figures = lambda found: found.gaps() if kind == "study" else found.summary()  # noqa: E731
    right, journal = figures(work()), Path(kind[0], f"{kind}-journal.jsonl")
    entry = json.loads(journal.read_text().splitlines()[-1])
    damaged = (
        [
            [entry[0], values]
            for values in ([], entry[1][:-1], ["x"] * 6, [float("nan")] * 6, [7] * 6)
        ]
        if kind == "study"
        else [
            entry | {key: value}
            for key in ("seed", "profit", "curve", "parameters", "instance")
            for value in (None, [[1]])
        ]
    )
    journal.write_text("\n".join([*WRONG_LINES, *map(json.dumps, damaged)]))
    with pytest.warns(UserWarning, match="line 1 and .* is not a result"):
        assert figures(work()) == right


def test_widening_a_benchmark_of_an_earlier_recipe_is_pointed_out():
    shutil.copytree(ROOT / "tests/release/0.1.0/benchmark", "b")
    with pytest.warns(UserWarning, match="earlier release's recipe"):
        run_benchmark("b", ["ppo"], ["tiny"], [2], steps=8192, net_arch=[8], workers=1)


@pytest.mark.filterwarnings("ignore:.*cannot be read")
@pytest.mark.parametrize(
    "content", ["", "\0\0\0", "steps,profit,gap_percent\n1,", "x" * 200_000], ids=len
)
def test_a_damaged_curve_blocks_no_agent(content):
    train(
        "ppo",
        "tiny",
        steps=2048,
        out="a",
        callback=lambda local, _: local["self"].num_timesteps < 1000,
    )
    Path("a/progress.csv").write_text(content)
    assert compare("tiny", "pi", agents=["a"])["ppo"].method == "exact"
    assert train("ppo", "tiny", steps=2048, out="a", resume=True).num_timesteps > 1500


def test_a_curve_that_cannot_be_replaced_ends_no_run():
    Path("a/progress.csv").mkdir(parents=True)
    with pytest.warns(UserWarning, match="curve cannot be saved") as caught:
        train("ppo", "tiny", steps=2048, out="a")
    assert len(caught) == 1
    assert load_agent("a").num_timesteps == 2048


@pytest.mark.parametrize(
    "text",
    [
        "a." * 50_000 + "a = 1",
        "[" + "a . " * 25_000 + "a]",
        "x = {" + '"a".' * 25_000 + "a = 1}",
        "s = '''\n\"''' # '\n" + "1." * 50_000,
        "".join(f"k{n}.a.b.c = 1\n" for n in range(5000)),
        "".join(f"[{n}]\n" for n in range(1_000_001)),
    ],
    ids=len,
)
def test_a_toml_file_that_would_exhaust_the_parser_is_refused(text):
    Path("mine.toml").write_text(text)
    with pytest.raises(ValueError, match=r"mine\.toml: .* over"):
        load_instance("mine.toml")


def test_dots_in_text_and_numbers_are_no_keys():
    Path("mine.toml").write_text(f'name = "{"a." * 99}" # {"b." * 99}\n{MINE}')
    assert load_instance("mine.toml").name == "a." * 99
    save_instance(fleet := make_fleet(11_000), "fleet.toml")
    assert load_instance("fleet.toml") == fleet


@pytest.mark.parametrize("rows", [0, 5, 5000])
def test_an_endless_line_in_a_small_log_is_refused(rows):
    start = "time_s\n" + "".join(f"{row}\n" for row in range(rows))
    Path("log.gz").write_bytes(gzip.compress(start.encode()) + gzip.compress(b"1" * 2**22) * 2500)
    with pytest.raises(ValueError, match=f"line {rows + 2:,} is over the limit"):
        read_log("log.gz")


@pytest.mark.parametrize(
    "line", ["train ppo tiny --steps 1024 --out a", "benchmark --instances tiny --workers 1"]
)
def test_a_full_disk_is_one_line(line, capsys, monkeypatch):
    def full_for_weights(descriptor):
        if os.fstat(descriptor).st_size > 10_000:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(_writing.os, "fsync", full_for_weights)
    status, error = refusal(capsys, line)
    assert status == 1
    assert "cannot write" in error
    assert error.endswith(".npz: No space left on device")
    assert not list(Path().rglob("*.part"))


def test_the_systems_own_limit_on_writing_is_one_line():
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (0, 0))
    with Path("out.txt").open("w") as out:
        result = subprocess.run(
            [*COMMAND, "instances", "--json"],
            stdout=out,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=limit,
        )
    assert (result.returncode, result.stderr) == (
        1,
        "error: cannot write the output: File too large\n",
    )


@pytest.mark.parametrize("how", ["ppo tiny", "dqn tiny", "ppo tiny --recipe stock"])
def test_a_diverged_run_is_one_line_and_keeps_its_checkpoint(how, capsys):
    status, error = refusal(capsys, f"train {how} --steps 8192 --set learning_rate=1e30 --out a")
    assert status == 1
    assert error.startswith("error: training diverged")
    assert all(weights.abs().max() < 100 for weights in load_agent("a").policy.parameters())


def test_weights_that_are_no_numbers_are_never_returned():
    def spoil(local, _):
        with torch.no_grad():
            local["self"].policy.value_net.bias.fill_(float("nan"))
        return True

    with pytest.raises(ConvergenceError, match="diverged"):
        train("ppo", "tiny", steps=1024, callback=spoil)
