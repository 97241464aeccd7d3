"""A log is replayed with its own jobs and enough room, and the comparison ends in an answer."""

import json
import math
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from stable_baselines3 import PPO

from cloudroute_baselines import compare, evaluate, make_policy, simulate
from cloudroute_cli import main
from cloudroute_env import Instance, Log, Node, load_instance, load_workload, read_log
from cloudroute_env.workloads.description import describe_workload
from cloudroute_env.workloads.room import with_room_for
from cloudroute_training import load_agent, train
from cloudroute_training.envs.training_batch import TrainingReplayBatch
from cloudroute_training.runs import train as _train
from support import CASES

QUIET = load_instance(CASES / "quiet.toml")
SMALL = {"steps": 2048, "net_arch": [8]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(CASES, tmp_path / "cases"))


def with_capacity(instance, top):
    return replace(instance, nodes=[replace(node, capacity=top) for node in instance.nodes])


def test_default_capacities_follow_the_load():
    found = compare("quiet.toml", "optimal", load=1)
    assert found.instance == replace(QUIET, arrival_rate=20)
    assert found.reference == pytest.approx(0.9834, abs=5e-5)
    assert compare(with_capacity(QUIET, 6), "pi", load=1).instance.capacities == (6,)


@pytest.mark.parametrize(
    "jobs",
    [
        {"trace": "logs/batches.csv"},
        {"workload": {"arrivals": {"kind": "bursty", "rates": [0, 1], "durations": [500, 1]}}},
        {"workload": {"sizes": {"kind": "lognormal", "cv": 30}}, "load": 0.1},
    ],
)
def test_default_capacities_turn_no_job_of_a_burst_away(jobs):
    found, roomy, tight = (
        compare(instance, ["pi", "bs"], jobs=20_000, **jobs)
        for instance in (QUIET, with_capacity(QUIET, 1500), with_capacity(QUIET, 6))
    )
    for name in ("pi", "bs"):
        assert (found[name].turned_away, found[name].outsourced) == (0, pytest.approx(0, abs=0.01))
        assert found[name].profit == pytest.approx(roomy[name].profit, abs=2 * roomy[name].ci95)
        assert tight[name].turned_away == tight[name].outsourced > 0
    assert "while a node was at its capacity" in str(tight)


def test_batches_against_their_closed_form():
    # Of ten jobs that come at once, the k-th in the queue is lost with the chance kθ/(mμ + kθ).
    exact = 1 - sum(k * 0.01 / (20 + k * 0.01) for k in range(1, 9)) / 10
    log = read_log("logs/batches.csv")
    found = simulate(QUIET, "pi", workload=log)
    assert found.profit == pytest.approx(exact, abs=1e-3)
    with pytest.warns(UserWarning, match=r"capacities \(5,\), and outsourced 50% of the jobs"):
        simulate(QUIET, make_policy("pi", QUIET), workload=log)


def test_the_logs_durations_are_replayed():
    options = {"trace": "logs/fixed-durations.csv", "train_share": 0}
    own, drawn = (
        compare("impatient.toml", "io", **options, durations=d)["io"] for d in (None, False)
    )
    assert own.profit == pytest.approx(math.exp(-0.5), abs=0.015)
    assert drawn.profit == pytest.approx(2 / 3, abs=0.015)


def test_a_missing_duration_costs_no_request():
    log = Log(np.arange(4.0), durations=np.array([2, np.nan, 2, np.nan]))
    assert load_workload({"arrivals": log, "sizes": "log"}).sizes.column.tolist() == [2] * 4


def arrivals(workload, copies, steps, **options):
    envs = gym.make_vec(
        "CloudRouteJobs-v0",
        copies,
        instance="tiny",
        workload=workload,
        max_episode_steps=-1,
        **options,
    )
    envs.reset(seed=0)
    return np.array([envs.step(np.zeros(copies, int))[4]["elapsed"] for _ in range(steps)])


def test_counts_are_replayed_as_a_poisson_stream_with_those_counts():
    log = Log(np.repeat([0.0, 10, 30], [400, 3, 300]), interval=10)
    workload = load_workload({"arrivals": {"kind": "log", "path": log, "rescale": False}})
    gaps = arrivals(workload, 300, 702)
    assert np.array_equal(
        gaps, arrivals(json.loads(json.dumps(describe_workload(workload))), 300, 702)
    )
    # Neighbours among n uniform times are a beta share of the interval apart.
    for row, count in ((0, 400), (398, 400), (400, 3), (401, 3), (511, 300), (512, 300)):
        assert stats.kstest(gaps[row] / 10, stats.beta(1, count).cdf).pvalue > 1e-3
    assert gaps[402].mean() == pytest.approx(10 + 10 / 4 + 10 / 301, abs=0.4)
    later = arrivals(replace(workload, rows=range(401, 703)), 300, 1)[0]
    assert stats.kstest(later / 10, stats.beta(1, 3).cdf).pvalue > 1e-3


def test_steady_counts_give_the_models_profit():
    counts = np.random.default_rng(0).poisson(300, 500)
    Path("counts.csv").write_text(
        "time_s,calls\n" + "".join(f"{60 * k},{n}\n" for k, n in enumerate(counts))
    )
    found = compare("tiny", "pi", trace="counts.csv")["pi"]
    assert abs(found.profit - evaluate("tiny", "pi").profit) < 2 * found.ci95 < 0.01


@pytest.mark.parametrize("traffic", [{"load": 1}, {"trace": "logs/batches.csv", "jobs": 900}])
def test_agents_for_the_old_capacities_run_as_they_did(traffic):
    train("ppo", QUIET, out="old", **SMALL)
    foreign = PPO("MlpPolicy", gym.make("CloudRoute-v0", instance=QUIET), seed=1)
    main(["export", "jsq", "quiet.toml", "--out", "jsq.csv"])
    agents = {
        "saved": Path("old"),
        "foreign": foreign,
        "file": Path("jsq.csv"),
        "pi": make_policy("pi", QUIET),
    }
    pinned = compare(with_capacity(QUIET, 5), agents, **traffic)
    found = compare("quiet.toml", agents, **traffic)
    assert found.instance.capacities > pinned.instance.capacities == QUIET.capacities
    assert [s.profit for s in found] == pytest.approx([s.profit for s in pinned], abs=1e-9)


def test_an_agent_from_other_traffic_still_fits_its_system_and_no_other():
    assert main(["train", "ppo", "quiet.toml", "--load", "1", "--steps", "1024", "--out", "a"]) == 0
    agent = load_agent("a", QUIET)
    assert agent.observation_space.high > 300
    on_five = evaluate(
        with_capacity(QUIET, 5), lambda seen: agent.predict(seen, deterministic=True)[0]
    )
    assert evaluate(QUIET, agent).profit == pytest.approx(on_five.profit)
    for other in (with_capacity(QUIET, 7), replace(QUIET, abandonment_rate=0.02)):
        with pytest.raises(ValueError, match="made for the capacities"):
            evaluate(other, agent)


def test_a_run_with_the_old_capacities_and_without_durations_resumes(monkeypatch):
    log = read_log("logs/fixed-durations.csv")
    with monkeypatch.context() as earlier:
        earlier.setattr(_train, "what_to_learn_on", lambda setting, _: setting)
        stop = lambda *_: False  # noqa: E731
        train("ppo", with_capacity(QUIET, 5), workload=log, out="a", callback=stop, **SMALL)
    jobs = load_workload({"arrivals": log, "sizes": "log"})
    assert with_room_for(QUIET, jobs).capacities > (5,)
    resumed = train("ppo", QUIET, workload=jobs, out="a", resume=True, **SMALL)
    assert (resumed.observation_space.high[0], resumed.num_timesteps > 1000) == (5, True)


@pytest.mark.parametrize("deadline", ["dbs", "des"])
def test_the_expected_reward_has_the_mean_of_the_realized_one_and_less_noise(deadline):
    instance = Instance(4, 0.7, 0.4, deadline, [Node(1, 2, 6), Node(2, 1, 9)])
    jobs = {"arrivals": "bursty", "sizes": {"kind": "lognormal", "cv": 2}}
    batch, rng = TrainingReplayBatch(instance, 200, jobs, "random", False), np.random.default_rng(0)
    batch.is_expected = True
    batch.seed(list(range(200)), list(range(200)))
    batch.restart(np.arange(200))
    steps = [batch.advance(rng.integers(3, size=200), np.zeros(200, bool)) for _ in range(1000)]
    expected = np.array([rewards for _, rewards, _ in steps])
    realized = np.array([1 - 0.4 * info["outsourced"] - info["abandoned"] for *_, info in steps])
    assert abs((expected - realized).mean()) < 3 * (expected - realized).std() / 447 < 0.003
    assert expected.var() < 0.6 * realized.var()


@pytest.mark.parametrize(
    "line",
    [
        "tiny --load 1.5 --policies pi,bs --ties first",
        "'my system.toml' --trace logs/batches.csv --time-column time_s --jobs 3000",
        "base1-dbs --policies ppo",
    ],
)
def test_the_last_line_exports_the_very_policy_that_won(line, capsys):
    shutil.copy("quiet.toml", "my system.toml")
    words = ["compare", *shlex.split(line)]
    main([*words, "--json"])
    before = json.loads(capsys.readouterr().out)
    main([*words, "--overwrite"])
    command = shlex.split(capsys.readouterr().out.splitlines()[-1].partition("cloudroute ")[2])
    assert main(command) == 0
    capsys.readouterr()
    main([*words, "--agent", command[-1], "--overwrite", "--json"])
    profits = {
        row["name"]: row["profit"] for row in json.loads(capsys.readouterr().out)["policies"]
    }
    assert profits[command[-1]] == pytest.approx(profits[before["best"]["name"]], abs=1e-9)


def test_an_agent_that_learned_on_a_log_is_exported_with_its_room():
    options = {"trace": "logs/batches.csv", "jobs": 900}
    trained = compare("quiet.toml", [], train="ppo", steps=1024, out="kept", **options)
    assert main(["export", "kept/ppo", "quiet.toml", "--out", "ppo.onnx"]) == 0
    assert (
        compare("quiet.toml", Path("ppo.onnx"), **options)["ppo.onnx"].profit
        == trained["ppo"].profit
    )


def test_training_on_a_workload_takes_the_reward_that_is_asked_for():
    jobs = {"workload": {"arrivals": "bursty"}, **SMALL}
    usual, asked = (train("ppo", "tiny", **jobs, **own) for own in ({}, {"reward": "expected"}))
    batches = [model.env.get_attr("_batch", 0)[0] for model in (usual, asked)]
    assert [getattr(batch, "is_expected", False) for batch in batches] == [False, True]


def test_the_gain_is_over_least_request_on_the_same_jobs():
    roomy = with_capacity(load_instance("tiny"), 40)
    exact = evaluate("tiny", "pi").profit - evaluate(roomy, "least-request").profit
    assert compare("tiny", "pi,bs").best == ("pi", pytest.approx(exact, abs=1e-6), 0, True, [])
    for jobs in ({"jobs": 100_000}, {"jobs": 100_000, "workload": {}}):
        alone, beside = (compare("tiny", names, **jobs) for names in ("pi", "pi,least-request"))
        assert alone.best == beside.best
        assert alone.best.gain_ci95 == beside["least-request"].behind_best_ci95
        assert abs(alone.best.gain - exact) < 2 * alone.best.gain_ci95 < exact
    assert "which is within the noise" in str(compare("tiny", "io", jobs=200, seed=2))
    assert compare("tiny", "random").best.name == "least-request"
