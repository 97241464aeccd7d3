import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from cloudroute_baselines import solve, upper_bound
from cloudroute_cli import main
from cloudroute_env import load_instance
from support import COMMAND, MINE, run


@pytest.fixture
def cloudroute(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder, and return what it printed with --json."""
    monkeypatch.chdir(tmp_path)

    def call(line):
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return call


def by_name(result):
    return {row["name"]: row for row in result["policies"]}


def test_compare_has_every_policy_and_both_shipped_agents(cloudroute):
    rows = by_name(cloudroute("compare base1-dbs"))
    assert list(rows) == ["optimal", "bs", "io", "pi", "rb", "residual", "generalist", "ppo", "dqn"]
    assert {(row["method"], row["ci95"]) for row in rows.values()} == {("exact", 0)}
    assert rows["pi"]["profit"] == pytest.approx(0.9738728341, abs=1e-8)
    assert rows["optimal"]["gap_percent"] == 0


def test_a_users_file_gets_no_shipped_agent_for_its_name_alone(cloudroute):
    Path("base1-dbs.toml").write_text(MINE)
    assert "ppo" not in by_name(cloudroute("compare base1-dbs.toml"))


def test_train_then_compare(cloudroute):
    Path("mine.toml").write_text(MINE)
    trained = cloudroute("train dqn mine.toml --steps 4096 --set net_arch=[8] --set centring=False")
    rows = by_name(
        cloudroute(f"compare mine.toml --train ppo,dqn --steps 4096 --agent {trained['out']}")
    )
    assert list(rows)[-3:] == ["ppo", "dqn", trained["out"]]
    assert rows[trained["out"]]["profit"] == trained["profit"]
    assert main(["compare", "base1-dbs", "--agent", trained["out"]]) == 2


@pytest.mark.slow
def test_compare_past_the_oracle(cloudroute):
    result = cloudroute("compare fleet10-dbs")
    rows = by_name(result)
    assert (result["gap_to"], result["reference"]) == ("upper bound", upper_bound("fleet10-dbs"))
    assert all(row["method"] == "simulated" and row["ci95"] <= 4e-4 for row in rows.values())
    assert 0 < rows["residual"]["gap_percent"] < rows["pi"]["gap_percent"]
    assert 0 < rows["pi"]["behind_best_ci95"] < rows["pi"]["ci95"] + rows["residual"]["ci95"]


def test_a_trace_is_scored_whole_unless_a_part_is_kept_for_training(cloudroute):
    # A trickle, then a flood: only the flood forces jobs out.
    times = [*range(700), *(700 + k / 1000 for k in range(300))]
    Path("log.csv").write_text("when\n" + "\n".join(map(str, times)))
    line = "compare tiny --trace log.csv --time-column when --time-unit s --load 0.1 --policies pi"
    learned = "--train dqn --steps 512 --out kept"
    for more in ("--train-share 0.7", learned, "--agent kept/dqn"):
        assert cloudroute(f"{line} {more}")["policies"][0]["outsourced"] > 0.9
    cloudroute("train dqn tiny --steps 512 --out elsewhere")
    for more in ("", "--agent elsewhere", "--agent kept/dqn --train-share 0"):
        assert 0.28 < cloudroute(f"{line} {more}")["policies"][0]["outsourced"] < 0.3


def test_solve_and_instances(cloudroute, capsys):
    assert cloudroute("solve tiny --method lp")["profit"] == pytest.approx(solve("tiny").profit)
    assert "hard-des" in [entry["name"] for entry in cloudroute("instances")["instances"]]
    main(["instances", "base2-des"])
    Path("copy.toml").write_text(capsys.readouterr().out)
    assert load_instance("copy.toml") == load_instance("base2-des")


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("compare base1-dbz", 2, "did you mean 'base1-dbs'"),
        ("compare missing.toml", 2, "missing.toml"),
        ("compare bad.toml", 2, "abandonment_rate must be above 0"),
        ("compare tiny --train a2c", 2, "train cannot be 'a2c'"),
        ("compare tiny --agent nowhere", 2, "nowhere holds no agent.json"),
        ("compare tiny --html bad.toml", 2, "already exists"),
        ("compare tiny --seed x", 2, "--seed"),
        ("compare", 2, "Missing argument"),
        ("solve fleet100-dbs", 2, "states, over the limit"),
        ("solve tiny --max-iterations 2", 1, "did not converge"),
        ("train ppo tiny --set gama=1", 2, "did you mean 'gamma'"),
        ("train ppo tiny --set batch_size=1", 2, "batch_size"),
        ("benchmark --agents nothing:here", 2, "cannot load the agent"),
        ("plot loss tiny --out x.bmp", 2, "png, svg, pdf"),
        ("plot policy tiny --nodes 1,5", 2, "nodes"),
        ("fit .", 2, "directory"),
    ],
)
def test_a_failure_is_one_line(cloudroute, capsys, line, status, message):
    Path("bad.toml").write_text(MINE.replace("0.5", "0"))
    assert main(line.split()) == status
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_a_name_is_no_markup_and_no_terminal_command(cloudroute, capsys):
    Path("mine.toml").write_text('name = "[red]x[/b]\\u001b[2J"\n' + MINE)
    assert main(["compare", "mine.toml"]) == 0
    assert "[red]x[/b]\\x1b[2J" in capsys.readouterr().out


def test_play_charges_each_choice_and_ends_with_the_input():
    result = run("play", "--json", input="0\nwhat\n0\n0\n")
    values = solve("tiny").action_values[0]
    summary = json.loads(result.stdout)
    assert (result.returncode, summary["jobs"]) == (0, 3)
    assert summary["regret"]["you"] == pytest.approx(3 * (values.max() - values[0]))
    assert summary["regret"]["rb"] == pytest.approx(3 * (values.max() - values[1:].mean()))
    assert "not one of the choices" in result.stderr


def test_play_ends_cleanly_on_ctrl_c():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "play"], text=True, **pipes) as process:
        print(1, file=process.stdin, flush=True)
        next(line for line in process.stdout if "optimal action" in line)
        process.send_signal(signal.SIGINT)
        out, err = process.stdout.read(), process.stderr.read()
    assert (process.returncode, err) == (0, "")
    assert "Regret" in out


def test_no_export_is_offered_of_a_rule_that_a_simple_one_beats(capsys):
    assert main(["compare", "tiny", "--policies", "random"]) == 0
    verdict, *_, advice = capsys.readouterr().out.partition("\n\n")[2].splitlines()
    assert verdict.startswith("A simple rule does better")
    assert "needs no export" in advice


STOPPED_WHILE_LOADING = """
import signal, sys, traceback
from cloudroute_cli import main

def watch(frame, event, _):
    if event == "call" and frame.f_code.co_name == "_raw_object_cache_getbuffer":
        if any(each.name == "_unserialize" for each in traceback.extract_stack(frame)):
            sys.setprofile(None)
            signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.setprofile(watch)
sys.exit(main(["compare", "tiny"]))
"""


def test_ctrl_c_while_a_kernel_is_loaded_is_no_crash():
    assert main(["compare", "tiny"]) == 0  # This fills the cache.
    assert subprocess.run([sys.executable, "-c", STOPPED_WHILE_LOADING]).returncode == 130
