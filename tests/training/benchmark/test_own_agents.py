"""A user's agents: each in processes of its own, and never pooled with another version."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path

import pytest

from cloudroute_training import load_scorecard, run_agent, run_track
from cloudroute_training.benchmark.agents import object_digest
from support import ROOT, run

pytestmark = pytest.mark.slow

SHORTEST = "def rule(seen):\n    return seen.argmin(axis=1) + 1\n"
OUTSOURCE = "def rule(seen):\n    return seen.argmin(axis=1) * 0\n"  # It has the same size.
LEARN = "def learn(env, seed):\n    return rule\n"
RIGHT = pytest.approx(3.2032, abs=1e-3)  # The gap of SHORTEST on tiny.


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)


def enter(agents, out="out", instances="tiny", **options):
    return run_track("unseen", out, agents, instances, **{"steps": 1000, "workers": 2} | options)


def by_agent(card, key):
    return {each["agent"]: each.get(key) for each in card.runs}


def limited(env, seed, limit=3):
    return lambda seen: (seen.min(axis=1) < limit) * (seen.argmin(axis=1) + 1)


def test_agents_with_the_same_names_for_files_and_helpers_keep_apart():
    agent = "from policy import rule\n" + LEARN
    write({"a/mine.py": agent, "a/policy.py": OUTSOURCE, "mine.py": agent, "policy.py": SHORTEST})
    gaps = by_agent(enter(["a/mine.py:learn", "mine:learn"], workers=1), "gap_percent")
    assert gaps["a/mine.py:learn"] > 10
    assert gaps["mine:learn"] == RIGHT


FAULTS = {
    "raises": ("[][99]", "IndexError in raises.py, line 3: list index"),
    "exits": ("sys.exit(0)", "SystemExit in exits.py, line 3"),
    "vanishes": ("os._exit(3)", "exited with the status 3"),
    "killed": ("os.kill(os.getpid(), 9)", "for want of memory"),
    "crashes": ("ctypes.string_at(0)", "in crashes.py, line 3"),
    "hangs": ("sum(range(10**15))", "time limit of 3 s in hangs.py, line 3"),
    "forks": ("os.fork() or time.sleep(999); os._exit(4)", "exited with the status 4"),
    "asks": ("input()", "EOFError in asks.py, line 3"),
    "rambles": ("raise ValueError('y' * 10**6)", "yyy..."),
    "garbles": ("raise ValueError(os.fsdecode(bytes([99, 233])))", "c\\udce9"),
}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs the signals of Unix")
def test_whatever_an_agent_does_it_fails_alone_and_its_error_names_its_line():
    head = "import ctypes, os, sys, time\ndef learn(env, seed):\n    "
    write({f"{name}.py": f"{head}{line}\n" for name, (line, _) in FAULTS.items()})
    write({"early.py": "import sys\nsys.exit(0)\n", "sound.py": SHORTEST + LEARN + "print(1)\n"})
    agents = ",".join(f"{name}:learn" for name in [*FAULTS, "early", "sound"])
    line = f"benchmark --track unseen --instances tiny --out out --json --agents {agents}"
    done = run(*line.split(), "--time-limit", "3 s")
    errors = {each["agent"][:-6]: each["error"] for each in json.loads(done.stdout)["failures"]}
    assert (done.returncode, len(done.stderr) < 10_000) == (1, True)
    assert errors.pop("early") == "SystemExit in early.py, line 2: 0"
    assert {name: FAULTS[name][1] in error for name, error in errors.items()} == dict.fromkeys(
        FAULTS, True
    ), errors
    rows = {r["agent"]: r for r in csv.DictReader(Path("out/results.csv").read_text().splitlines())}
    assert float(rows.pop("sound:learn")["gap_percent"]) == RIGHT
    assert {row["score"] for row in rows.values()} == {"0.1"}


def test_a_run_that_kills_its_process_costs_no_other_run_of_that_agent():
    learn = "import os\ndef learn(env, seed):\n    return rule if seed != 1 else os._exit(1)\n"
    write({"a.py": SHORTEST + learn})
    card = run_track("online", "out", "a:learn", "tiny", 3, steps=1000, workers=1)
    assert ([each["seed"] for each in card.runs], len(card.failures)) == ([0, 2], 1)


def test_only_an_agent_that_imports_torch_loads_it_and_finds_it_seeded():
    check = "import sys\n" + LEARN.replace("rule", "'torch' not in sys.modules and rule")
    late = "def learn(env, seed):\n    import torch\n    raise ValueError(torch.rand(1).item())\n"
    program = (
        "import sys\nfrom cloudroute_training import run_track\n"
        "for track in ('unseen', 'standard'):\n"
        "    assert not run_track(track, track, 'plain:learn', 'tiny', 1).failures\n"
        "for n in (2, 1):\n"
        "    card = run_track('online', f'{n}', 'late:learn', 'tiny', range(2 - n, 2), workers=1)\n"
        "    print(card.failures[-1]['error'])\n"
        "assert 'torch' not in sys.modules\n"
    )
    write({"plain.py": SHORTEST + check, "late.py": late, "program.py": program})
    done = subprocess.run([sys.executable, "program.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    second, first = done.stdout.splitlines()
    assert second == first


@pytest.mark.skipif(not Path("/proc").exists(), reason="it looks processes up in /proc")
@pytest.mark.parametrize("number", [signal.SIGINT, getattr(signal, "SIGKILL", None)])
def test_no_agent_outlives_the_command_and_its_entry_is_marked_as_unfinished(number):
    waits = (
        "import os, pathlib, time\ndef learn(env, seed):\n    if os.path.exists('ran'):\n"
        "        pathlib.Path('ran').write_text(str(os.getpid()))\n        time.sleep(999)\n"
        "    pathlib.Path('ran').touch()\n    return rule\n"
    )
    write({"a.py": SHORTEST + waits})
    line = "benchmark --track unseen --instances balanced-0,balanced-1,uneven-0 --agents a:learn"
    words = [
        sys.executable,
        "-m",
        "cloudroute_cli",
        *line.split(),
        "--out",
        "out",
        "--workers",
        "1",
    ]
    restore = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(words, preexec_fn=restore) as command:
        while not (
            Path("ran").exists()
            and Path("ran").read_text()
            and Path("out/track-journal.jsonl").exists()
        ):
            assert command.poll() is None
            time.sleep(0.1)
        time.sleep(0.2)
        command.send_signal(number)
    status = Path("/proc", Path("ran").read_text(), "cmdline")
    for _ in range(100):
        time.sleep(0.1 * bool(status.exists() and status.read_text()))
    assert not (status.exists() and status.read_text())
    assert str(load_scorecard("out")).startswith("a:learn (unfinished, 1 of 3 runs) scores")


@pytest.mark.parametrize("place", ["", "    "])
def test_an_edited_helper_is_refused_wherever_it_is_imported(place):
    start = "def learn(env, seed):\n"
    lines = [f"{place}from policy import rule\n", start][:: -1 if place else 1]
    write({"a.py": "".join(lines) + "    return rule\n", "policy.py": OUTSOURCE})
    assert enter("a:learn").runs == enter("a:learn").runs
    write({"policy.py": SHORTEST})
    with pytest.raises(ValueError, match="the code of a:learn changed"):
        enter("a:learn", seeds=2)
    assert by_agent(enter("a:learn", "new"), "gap_percent") == {"a:learn": RIGHT}


def test_an_agent_that_has_only_failed_can_be_mended_in_its_folder():
    write({"a.py": LEARN})
    assert len(enter("a:learn", seeds=2).failures) == 2
    write({"a.py": SHORTEST + LEARN})
    enter("a:learn")
    assert [each["gap_percent"] for each in load_scorecard("out").runs] == [RIGHT]


def test_callables_take_settings_which_are_recorded_and_never_mixed():
    agents = {
        "low": partial(limited, limit=1),
        "plain": lambda env, seed: limited(env, seed, 9),
    }
    card = enter(agents, pretrained=True)
    assert by_agent(card, "settings") == {"low": {"limit": 1}, "plain": None}
    assert by_agent(card, "gap_percent")["plain"] == RIGHT
    assert card.scores["low"].note == "1,000 steps, pretrained"
    assert 'low ran with the settings {"limit": 1}.' in card.origins
    alone = run_agent("unseen", limited, "tiny", steps=1000, limit=1)
    assert (alone.score, alone.regret) == (card.runs[0]["score"], card.runs[0]["regret"])
    assert enter(limited, settings={"limit": 1}).runs[0]["score"] == alone.score
    for changed, what in [
        ({"low": partial(limited, limit=2)}, "settings"),
        ({"plain": lambda env, seed: limited(env, seed, 8)}, "code"),
    ]:
        with pytest.raises(ValueError, match=f"the {what} of"):
            enter(changed, pretrained=True)


def test_what_cannot_be_entered_is_refused_before_any_work():
    lock = threading.Lock()
    write({"broken.py": "\nimport nothing_of_this_name\n", "json.py": LEARN})
    for agents, cause in [
        ({"jsq": limited}, "one of our agents"),
        ([partial(limited, limit=1), limited], "two agents are called limited"),
        ({"a": 3}, "must give each name a function"),
        ({"a": lambda env, seed: lock}, "cannot be sent"),
        ("broken:learn", "ModuleNotFoundError in broken.py, line 2"),
        ("json:learn", "another module is called json"),
    ]:
        with pytest.raises(ValueError, match=cause):
            enter(agents)
    with pytest.raises(ValueError, match="takes the setting rate"):
        enter(limited, settings={"rate": 1})
    assert not Path("out").exists()


def test_a_function_of_a_script_has_the_same_digest_in_every_run_until_it_changes():
    script = (
        "from cloudroute_training.benchmark.agents import object_digest\nimport numpy as np\n"
        "WEIGHTS = np.arange(3.0)\nclass Rule:\n    def __call__(self, x):\n"
        "        return super().__repr__() in {'a', 'b', 'c'} or [x * w for w in WEIGHTS]\n"
        "def learn(env, seed):\n    return Rule()\nprint(object_digest(learn))\n"
    )
    texts = (
        script,
        "\n# A remark.\n" + script,
        script.replace("3.0", "4.0"),
        script.replace("x * w", "x + w"),
    )
    found = [subprocess.check_output([sys.executable, "-c", text]) for text in texts]
    assert (found[0] == found[1], len(set(found))) == (True, 3)
    assert object_digest(limited) != object_digest(enter)


def test_other_numbers_budgets_and_protocols_are_ranked_apart():
    shutil.copytree(ROOT / "tests/release/0.3.0/unseen", "old")
    before = {path: path.read_bytes() for path in Path("old").glob("*.*")}
    enter("rvi-q", "test", ["balanced-0", "balanced-1000"], steps=None)
    enter("psrl", "short", "balanced-0")
    card = load_scorecard("old", "test", "short")
    tables = {}
    for row in card.scores.values():
        tables.setdefault(row.ranking, []).append(row)
    assert [
        ({r["problem"] for row in rows for r in row.runs}, any(row.kind == "entry" for row in rows))
        for rows in tables.values()
    ] == [
        ({"balanced-0"}, True),
        ({"balanced-0"}, False),
        ({"balanced-1000"}, True),
        ({"tiny"}, False),
    ]
    assert "under version 1 of the protocol" in str(card)
    with pytest.raises(ValueError, match="under equal terms"):
        card.ratio("rvi-q", "psrl")
    assert [each["agent"] for each in enter("lspi", "old").runs] == ["lspi"]
    with pytest.raises(ValueError, match="version 1 of the unseen track, and new ones follow"):
        enter("lspi", "old", seeds=2)
    assert before == {path: path.read_bytes() for path in before}
