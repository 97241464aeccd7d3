import csv
import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import quantile_test

from cloudroute_baselines import evaluate, upper_bound
from cloudroute_baselines.evaluation import estimate as _estimate
from cloudroute_baselines.evaluation import simulation as _simulation
from cloudroute_cli import main
from cloudroute_env import load_instance
from cloudroute_env.envs.setting import Setting
from cloudroute_training import load_scorecard, run_benchmark, run_track
from cloudroute_training.algorithms.q_learning import q_learning
from cloudroute_training.benchmark.protocol.problem import Problem, fingerprint
from cloudroute_training.benchmark.protocol.track import RunSpec, Track, by_acting, execute
from cloudroute_training.benchmark.scorecard.reading import entries_of
from cloudroute_training.benchmark.scorecard.standings import median_interval
from cloudroute_training.benchmark.tracks import TRACKS
from cloudroute_training.envs.step_budget import Conditions
from support import ROOT, run

pytestmark = pytest.mark.slow

AGENTS = """
from pathlib import Path

def shortest(given, seed):
    Path(f"calls-{seed}").open("a").write("x")
    return lambda seen: seen[:, : len(seen[0]) if len(seen[0]) < 4 else 2].argmin(axis=1) + 1

def unlucky(given, seed):
    assert seed == 0, "bad luck"
    return shortest(given, seed)

def optimum(instance, seed):
    return "optimal"

def endless(env, seed):
    env.reset()
    while True:
        env.step(0)
"""
BLIND = "def outsource(given, seed):\n    return lambda seen: [0] * len(seen)\n"
MINE = "track_agents:shortest"
COUNTED = [name for name, track in TRACKS.items() if track.steps]
BY_PROBLEM = [name for name, track in TRACKS.items() if not (track.is_scored or track.trains_once)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_estimate, "DEFAULT_JOBS", 20_000)
    Path("track_agents.py").write_text(AGENTS)


def online(agents=(MINE,), instances=("tiny",), seeds=2, out="out", **options):
    return run_track(
        "online", out, agents, instances, seeds, **{"steps": 1000, "workers": 1} | options
    )


@pytest.mark.parametrize("track", COUNTED)
def test_every_entry_runs_within_its_steps(track):
    refresh = [0.3] * (track == "stale")
    card = run_track(
        track,
        "out",
        instances=["tiny"],
        seeds=1,
        steps=20_000 if refresh else 4000,
        refresh=refresh,
        workers=1,
    )
    assert card.failures == []
    assert {run["agent"] for run in card.runs} == set(TRACKS[track].learners)
    learned = [run for run in card.runs if run["agent"] not in ("threshold", "guess-solve")]
    assert all(0 < run["steps"] <= run["budget"] for run in learned)
    assert all(
        row.gap_percent < 0.5 for rows in card.tables for row in rows if "solve" in row.agent
    )


def test_a_track_resumes_and_widens_and_keeps_other_runs_apart():
    first = online()
    wider = online(seeds=3)
    assert wider.runs[:2] == first.runs
    assert [Path(f"calls-{seed}").read_text() for seed in range(3)] == ["x"] * 3
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    assert [float(row["gap_percent"]) for row in rows] == [r["gap_percent"] for r in wider.runs]
    with pytest.raises(ValueError, match="another choice of steps"):
        online(steps=2000)
    with pytest.raises(ValueError, match="another choice of track"):
        run_track("stale", "out", [MINE], ["tiny"], steps=1000)
    with pytest.raises(ValueError, match="another instance called"):
        online(instances=[replace(load_instance("tiny"), outsourcing_cost=0.2)])
    with pytest.raises(FileExistsError, match="belongs to no benchmark"):
        run_benchmark("out", [MINE], ["tiny"], 1)


@pytest.mark.parametrize("damage", [('"profit"', '"other"'), ("}", ",}"), ("}", "},")])
def test_a_scorecard_says_when_it_leaves_a_damaged_run_out(damage):
    online()
    journal = Path("out/track-journal.jsonl")
    journal.write_text(journal.read_text().replace(*damage, 1))
    with pytest.warns(UserWarning, match="line 2 is not a result"):
        load_scorecard("out")


def test_an_overrun_fails_its_own_run_and_no_other():
    line = f"benchmark --track online --agents {MINE},track_agents:endless --instances tiny"
    result = run(*line.split(), "--steps", 500, "--seeds", 1, "--workers", 2, "--json")
    found = json.loads(result.stdout)
    assert result.returncode == 1
    assert [(each["agent"], each["error"][:15]) for each in found["failures"]] == [
        ("track_agents:endless", "OutOfStepsError")
    ]
    assert [row["agent"] for row in found["rows"] if row["kind"] == "yours"] == [MINE]
    assert Path("runs/online/scorecard.html").exists()


@pytest.mark.parametrize("track", ["online", "standard"])
def test_a_failed_seed_counts_as_the_random_policy_and_stays_on_the_card(track, capsys):
    line = f"benchmark --track {track} --agents track_agents:unlucky --instances tiny --seeds 3"
    assert main([*line.split(), "--steps", "500", "--out", "out", "--workers", "1"]) == 1
    assert "as the random policy" in capsys.readouterr().out
    card = load_scorecard("out")
    (row,) = [row for row in card.tables[0] if row.kind == "yours"]
    (problem,) = TRACKS[track].problems(load_instance("tiny"), {})
    random = [evaluate(problem.drawn(seed).instance, "random").gap_percent for seed in (1, 2)]
    assert (row.seeds, row.failed, len(card.runs)) == ([0, 1, 2], [1, 2], 1)
    assert row.gap_percent == pytest.approx(min(random))
    assert [each["seed"] for each in card.failures] == [1, 2]
    card.save("card.html")
    assert all(text in Path("card.html").read_text() for text in ("3, 2 failed", "bad luck"))


def test_the_optimum_is_level_with_an_optimal_index_and_has_no_learning_curve(capsys):
    line = "benchmark --agents track_agents:optimum --instances balanced-1 --seeds 1 --workers 1"
    assert main(line.split()) == 0
    printed = capsys.readouterr().out
    assert "residual" in printed
    assert "curves" not in printed
    assert not Path("runs/benchmark/learning-curves.png").exists()
    card = load_scorecard("runs/benchmark")
    assert evaluate("balanced-1", "residual").gap_percent == 0
    assert [(row.wins, row.ties) for row in card.tables[0] if row.kind == "yours"] == [(0, 1)]
    assert "1 level" in str(card)
    assert "behind" not in str(card)


def test_a_cluster_gives_the_same_figures():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        dashboard_address=None,
        host="127.0.0.1",
        protocol="tcp",
    ) as cluster:
        there = online(["q-learning"], out="there", scheduler=cluster.scheduler_address)
        drawn = partial(run_track, "unseen", agents="q-learning", instances="many-0", steps=1000)
        far = drawn("far", scheduler=cluster.scheduler_address)
    here, near = online(["q-learning"]), drawn("near", workers=1)
    assert [r["regret"] for r in there.runs + far.runs] == [
        r["regret"] for r in here.runs + near.runs
    ]


def test_the_scorecard_has_each_track_that_was_run_beside_the_entries(capsys):
    online(instances=["base1-dbs"], steps=10**6)
    run_benchmark("standard", [MINE], ["base1-dbs"], 1, workers=1)
    assert main(["scorecard", "out", "standard", "--out", "card.html"]) == 0
    standard, learning = load_scorecard("out", "standard").tables
    assert {row.agent for row in learning if row.kind == "entry"} == set(TRACKS["online"].learners)
    assert {tuple(row.seeds) for row in learning} == {(0, 1)}
    rows = {row.agent: row for row in standard}
    assert (
        rows[MINE].gap_percent == evaluate("base1-dbs", lambda x: x.argmin(axis=1) + 1).gap_percent
    )
    assert (rows[MINE].wins, rows["pi"].wins, rows["ppo"].kind) == (0, None, "entry")
    page = Path("card.html").read_text()
    assert (page.count("<img"), page.count(f"{MINE} (yours)</t")) == (3, 2)
    assert "http" not in page.replace("http-equiv", "").split("base64")[0]
    assert main(["scorecard", "out", "--out", "card.html"]) == 2


def test_another_instance_of_the_same_name_meets_no_entry_and_its_name_stays_text():
    named = [replace(load_instance("tiny"), name=name) for name in ("base1-dbs", "=<b>$x")]
    card = online(instances=named, seeds=1)
    assert {row.kind for rows in card.tables for row in rows} == {"yours", "policy"}
    assert "=&lt;b&gt;$x" in Path("out/scorecard.html").read_text()
    assert ",'=<b>$x," in Path("out/results.csv").read_text()


def test_runs_under_an_unknown_protocol_are_refused():
    online(seeds=1)
    record = Path("out/track.json")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"protocol": 0}))
    with pytest.raises(ValueError, match="version 0 of the online track"):
        load_scorecard("out")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--track onlin", "online"),
        ("--track online --agents cloning", "q-learning"),
        ("--track online --instances bursts", "has regimes"),
        ("--track online --instances fleet10-dbs", "states"),
        ("--track online --refresh 1", "only to the stale"),
        ("--refresh 1", "only to the stale"),
        ("--track stale --refresh -1", "at least 0"),
        ("--track stale --recipe stock", "only to the standard"),
        ("--track online --division default", "only to the unseen"),
        ("--track offline --steps 100000000", "steps"),
        ("--track offline --agents nowhere:f", "cannot load"),
    ],
)
def test_bad_input_is_refused_before_any_work(line, cause, capsys):
    assert main(["benchmark", *line.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not Path("runs").exists()


@pytest.mark.parametrize("count", [6, 9, 20, 101])
def test_the_interval_of_a_median_is_scipys(count):
    values = np.random.default_rng(count).random(count)
    assert median_interval(values)[1:] == tuple(quantile_test(values).confidence_interval(0.95))


@pytest.mark.parametrize("track", [name for name in COUNTED if name in BY_PROBLEM])
def test_every_entry_has_five_seeds_of_todays_problems(track):
    problems = [
        p
        for name in TRACKS[track].instances
        for p in TRACKS[track].problems(load_instance(name), {})
    ]
    found = {
        (r["agent"], r["fingerprint"], r["problem"], r["seed"], r["budget"])
        for r in entries_of(TRACKS[track])[0]
    }
    assert found >= {
        (agent, fingerprint(problem.instance), problem.name, seed, TRACKS[track].steps)
        for agent in TRACKS[track].learners
        for problem in problems
        for seed in range(5)
    }


@pytest.mark.parametrize(
    ("track", "agent"), [("online", "estimate-index"), ("offline", "pessimistic")]
)
@pytest.mark.stored
def test_an_entry_can_be_repeated(track, agent):
    """If this fails, the rules or the random streams have changed: raise the track's version."""
    problem = TRACKS[track].problems(load_instance("base1-dbs"), {})[0]
    again = execute(
        TRACKS[track],
        RunSpec(agent, problem, 3, TRACKS[track].steps),
        TRACKS[track].learners[agent],
    )
    key = {"agent": agent, "problem": problem.name, "seed": 3}.items()
    (stored,) = [run for run in entries_of(TRACKS[track])[0] if key <= run.items()]
    assert again["gap_percent"] == pytest.approx(stored["gap_percent"], abs=1e-6)
    np.testing.assert_allclose(again["regret"], stored["regret"], rtol=1e-4, atol=1e-9)


def test_the_manual_has_the_tables_of_the_entries(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import scorecard

    assert scorecard.markdown() == (ROOT / "docs" / "scorecard.md").read_text(encoding="utf-8")


def test_folders_with_other_steps_and_seeds_share_a_page():
    online(seeds=[0, 7], out="short")
    online(seeds=[0], out="long", steps=20_000)
    card = load_scorecard("short", "long", "./long")
    card.save_html("card.html")
    rows = {row.agent: (row.seeds, row.steps) for row in card.tables[0] if row.kind == "yours"}
    assert rows == {MINE: ([0, 7], 1000), f"{MINE} in long": ([0], 20_000)}


@pytest.mark.parametrize("track", BY_PROBLEM)
def test_a_fleet_is_held_against_its_bound(track, monkeypatch):
    monkeypatch.setattr(_simulation, "_MAX_WARMUP", 100)  # The agent leaves every node empty.
    Path("blind.py").write_text(BLIND)
    fleet = replace(load_instance("fleet10-dbs"), name="mine")
    options = {"steps": TRACKS[track].steps and 1000, "workers": 1}
    card = run_track(track, "out", "blind:outsource", [fleet], 1, **options)
    assert card.failures == []
    (problem, *_), (found, *_) = TRACKS[track].problems(fleet, {}), card.runs
    bound = upper_bound(problem.drawn(0).instance)
    assert found["gap_percent"] == pytest.approx(100 * (1 - (1 - fleet.outsourcing_cost) / bound))
    assert ",simulated," in Path("out/results.csv").read_text()
    assert "upper bound" in Path("out/results.csv").read_text()


def test_one_name_is_not_a_list_of_letters():
    assert len(run_benchmark("out", "ppo", "tiny", 1, steps=1024, workers=1).runs) == 1
    assert len(online("q-learning", "tiny", 1, "other").runs) == 1


def test_a_new_track_needs_only_its_value(monkeypatch, capsys):
    def problems(instance, _):
        return [Problem(Setting(replace(instance, arrival_rate=2 * instance.arrival_rate)))]

    protocol, learners = partial(by_acting, Conditions("expected")), {"q-learning": q_learning}
    busy = Track("busy", "And at twice the load?", 1, 1000, ["tiny"], problems, protocol, learners)
    monkeypatch.setitem(TRACKS, "busy", busy)
    line = f"benchmark --track busy --agents {MINE},all --seeds 1 --workers 1"
    assert main(line.split()) == main(["scorecard", "runs/busy", "--out", "card.html"]) == 0
    assert busy.question in Path("card.html").read_text()
    (rows,) = load_scorecard("runs/busy").tables
    right = evaluate(problems(load_instance("tiny"), {})[0].instance, "pi").gap_percent
    assert {row.agent: row.gap_percent for row in rows}["pi"] == pytest.approx(right)
    assert {row.agent for row in rows if row.kind == "yours"} == {MINE, "q-learning"}


def test_the_standard_benchmark_does_not_ignore_another_tracks_arguments():
    with pytest.raises(ValueError, match="run_track"):
        run_benchmark("out", [MINE], ["tiny"], refresh=0.5)
