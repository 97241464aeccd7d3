import csv
import statistics
from pathlib import Path

import pytest

import cloudroute_training
from cloudroute_baselines import evaluate, simulate, solve
from cloudroute_cli import main
from cloudroute_env import load_instance, make_fleet
from cloudroute_training import load_agent
from cloudroute_training.benchmark.public import interquartile_mean
from cloudroute_training.benchmark.tracks.standard import SUITE
from support import ROOT, round_robin_profit, run, run_json

TABLE = ROOT / "benchmarks" / "results" / "learning.csv"
ENTRANT = """
from cloudroute_baselines import make_policy

def enter(instance, seed):
    with open("calls", "a") as calls:
        calls.write(str(seed))
    return make_policy(["optimal", "bs", "optimal"][seed], instance)
"""


@pytest.mark.parametrize("name", SUITE)
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_each_shipped_agent_is_the_median_seed_of_the_table(algorithm, name):
    with TABLE.open() as file:
        rows = [r for r in csv.DictReader(file) if (r["agent"], r["instance"]) == (algorithm, name)]
    assert [row["seed"] for row in rows] == list("01234")
    gap = evaluate(name, load_agent(f"{algorithm}/{name}")).gap_percent
    assert gap == pytest.approx(statistics.median(float(r["gap_percent"]) for r in rows), abs=1e-6)
    assert gap < min(0.5, evaluate(name, "pi").gap_percent, evaluate(name, "rb").gap_percent)


def test_shipped_agents_are_small():
    files = Path(cloudroute_training.__file__).with_name("pretrained").rglob("*.*")
    assert 0 < sum(path.stat().st_size for path in files) < 2_000_000


def test_the_shared_agent_fits_any_fleet_and_ignores_the_order_of_nodes():
    agent, fleet = load_agent("ppo/fleet"), make_fleet(30, "des", seed=0)
    assert simulate(fleet, agent, 40_000, warmup=3000).profit > simulate(fleet, "bs").profit
    mirrored = type(fleet)(fleet.arrival_rate, 0.3, 0.2, "des", fleet.nodes[::-1])
    state = [node.servers - (k % 7 == 3) for k, node in enumerate(fleet.nodes)]
    action = load_agent("ppo/fleet", fleet).predict(state, deterministic=True)[0]
    assert 31 - action == agent.for_instance(mirrored).predict(state[::-1], deterministic=True)[0]


def test_the_interquartile_mean_drops_the_outer_quarters_and_resamples_within_strata():
    assert interquartile_mean([[0, 1, 2, 3], [4, 5, 6, 1000]])[0] == 3.5
    assert interquartile_mean([[1, 1, 1, 1], [5, 5, 5, 5]]) == (3, 3, 3)
    mean, low, high = interquartile_mean([[1, 5, 1, 5], [5, 1, 5, 1]])
    assert low < mean < high


@pytest.mark.slow
def test_outside_agents_resuming_and_failures(tmp_path):
    (tmp_path / "mine.py").write_text(ENTRANT)
    words = ["benchmark", "--out", "b", "--instances", "tiny", "--steps", "4096"]
    result = run_json(*words, "--agents", "mine:enter,ppo", "--seeds", "2", cwd=tmp_path)
    summary, bs = result["agents"]["mine:enter"], evaluate("tiny", "bs").gap_percent
    assert summary["instances"]["tiny"]["gaps"] == pytest.approx({"0": 0, "1": bs})
    assert (summary["worst"], summary["beats_both"]) == pytest.approx((bs, 0.5))
    assert (tmp_path / "b" / "learning-curves.png").read_bytes().startswith(b"\x89PNG")

    more = run(*words, "--agents", "mine:enter", "--seeds", "4", "--workers", "1", cwd=tmp_path)
    assert more.returncode == 1
    assert "seed 3, error IndexError" in more.stderr
    assert sorted((tmp_path / "calls").read_text()) == list("0123")
    assert len((tmp_path / "b" / "results.csv").read_text().splitlines()) == 1 + 3 + 2


def test_an_agent_with_memory_is_estimated_and_labelled(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("cloudroute_baselines.evaluation.estimate.DEFAULT_JOBS", 20_000)
    (tmp_path / "taking_turns.py").write_text(
        "import itertools\n"
        "def make(instance, seed):\n"
        "    turns = itertools.cycle([1, 2])\n"
        "    return lambda seen: [next(turns) for _ in seen]\n"
    )
    words = "benchmark --out b --agents taking_turns:make --instances tiny --seeds 1 --workers 1"
    assert main(words.split()) == 0
    with open("b/results.csv") as file:
        (row,) = csv.DictReader(file)
    gap, width = float(row["gap_percent"]), float(row["gap_ci95"])
    assert row["method"] == "estimated"
    assert f"{gap:.4f} ± {width:.4f}" in capsys.readouterr().out
    truth = 100 * (1 - round_robin_profit(load_instance("tiny")) / solve("tiny").profit)
    assert abs(gap - truth) < 2 * width
