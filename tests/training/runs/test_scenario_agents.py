"""Training, export and the benchmark with classes and regimes."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from cloudroute_baselines import evaluate, load_policy, make_policy
from cloudroute_baselines.policies.catalogue import index_policies
from cloudroute_cli import main
from cloudroute_env import FiniteMDP, JobClass, load_instance
from cloudroute_env.model.named import NAMED_SCENARIOS
from cloudroute_training import export_policy, load_agent, make_vec_env, run_benchmark, train
from cloudroute_training.envs.training_batch import TrainingBatch
from support import ROOT, both_algorithms, learned, with_everything

pytestmark = pytest.mark.slow

MIXED = with_everything("des")


@both_algorithms
def test_an_agent_learns_and_comes_back_from_every_kind_of_file(algorithm, tmp_path):
    model = train(algorithm, MIXED, steps=130_000, out=tmp_path / "agent", n_envs=128)
    found = evaluate(MIXED, model)
    assert found.gap_percent < evaluate(MIXED, "bs").gap_percent / 2
    model.save(tmp_path / "model.zip")
    copies = [load_agent(tmp_path / "agent"), type(model).load(tmp_path / "model.zip")]
    for ending in ("json", "csv", "onnx"):
        export_policy(model, MIXED, tmp_path / f"policy.{ending}")
        copies.append(load_policy(tmp_path / f"policy.{ending}", MIXED))
    for copy in copies:
        assert evaluate(MIXED, copy).profit == pytest.approx(found.profit, abs=1e-6)


def test_the_unit_of_the_prices_changes_nothing_in_what_is_learned():
    def in_units(unit):
        classes = [JobClass("a", 1, 2 * unit), JobClass("b", 1, unit)]
        instance = replace(load_instance("tiny"), classes=classes)
        return evaluate(instance, train("ppo", instance, steps=30_000)).gap_percent

    assert in_units(2.0**12) == pytest.approx(in_units(1), abs=1e-5)


def test_the_control_variates_have_the_mean_zero():
    plain, quiet = (TrainingBatch(MIXED, 1024, "expected", "typical") for _ in range(2))
    quiet.critic = lambda seen: (seen[:, :1] - seen[:, 1:2]) * (1 + seen[:, 2:3] + 2 * seen[:, -1:])
    rewards = []
    for batch in (plain, quiet):
        batch.seed(list(range(1024)), list(range(1024)))
        batch.restart(np.arange(1024))
        actions = np.random.default_rng(0).integers(3, size=(400, 1024))
        rewards.append([batch.advance(row, np.zeros(1024, bool))[1] for row in actions])
    added = np.subtract(*rewards)[50:]
    assert added.std() > 1
    assert abs(added.mean()) < 4 * added.std() / added.size**0.5


@pytest.mark.parametrize("recipe", ["plain", "stock"])
def test_the_other_recipes(recipe):
    model = train("ppo", MIXED, steps=2048, recipe=recipe, reward="realized")
    assert 0 < evaluate(MIXED, model).gap_percent < 100


def test_the_shared_agent_is_refused():
    with pytest.raises(ValueError, match="sees only the nodes"):
        train("ppo", "spot", recipe="shared")
    with pytest.raises(ValueError, match="sees only the nodes"):
        load_agent("ppo/fleet", "spot")


def test_an_agent_for_other_contexts_is_refused():
    with pytest.raises(ValueError, match="made for 2 classes and 1 regime, not 1 class and 2"):
        evaluate("bursts", train("ppo", "tiers", steps=1024))
    with pytest.raises(ValueError, match="made for 1 class and 1 regime"):
        evaluate("tiers", load_agent("ppo/base1-dbs"))


def test_a_masked_model_of_another_library_keeps_its_masks_in_onnx(tmp_path):
    model = learned(pytest.importorskip("sb3_contrib").MaskablePPO, make_vec_env(MIXED, 2, seed=0))
    export_policy(model, MIXED, tmp_path / "masked.onnx")
    network, states = load_policy(tmp_path / "masked.onnx", MIXED), FiniteMDP(MIXED).states
    actions = network(states)
    assert (actions[states[:, 3] == 0] == 1).any()
    assert not (actions[states[:, 3] == 1] == 1).any()
    assert evaluate(MIXED, network).profit == pytest.approx(evaluate(MIXED, model).profit)


@pytest.mark.parametrize("ending", ["json", "csv"])
@pytest.mark.parametrize("name", ["optimal", "bs", "pi", "lagrangian", "least-request", "random"])
def test_a_table_gives_the_policy_back(name, ending, tmp_path):
    path, states = tmp_path / f"policy.{ending}", FiniteMDP(MIXED).states
    export_policy(name, MIXED, path)
    expected = make_policy(name, MIXED).probabilities(states)
    assert load_policy(path, MIXED).probabilities(states) == pytest.approx(expected)
    with pytest.raises(ValueError, match="for 3 classes and 3 regimes, not 3 classes and 1 regime"):
        load_policy(path, replace(MIXED, regimes=()))


def test_a_table_can_be_followed_by_its_rule_and_must_be_whole(tmp_path):
    export_policy("optimal", MIXED, path := tmp_path / "policy.json")
    content = json.loads(path.read_text())
    assert content["format_version"] == 2
    [table] = [c for c in content["contexts"] if (c["regime_name"], c["class"]) == ("down", 1)]
    expected = make_policy("optimal", MIXED).predict([1, 2, 1, 0, 0, 0, 0, 1])[0]
    assert table["actions"][1][2] == expected
    content["contexts"][1] = content["contexts"][0]
    path.write_text(json.dumps(content))
    with pytest.raises(ValueError, match="each regime and class"):
        load_policy(path, MIXED)


def test_the_suite_of_scenarios_beside_a_plain_instance(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "by_index.py").write_text("def make(instance, seed):\n    return 'io'\n")
    words = ["benchmark", "--agent", "by_index:make", "--seeds", "1", "--workers", "1"]
    assert main([*words, "--suite", "tiny,scenarios"]) == 0
    assert "runs that beat PI: 0%, RB: 0%, IO: 0%, lagrangian: 0%" in capsys.readouterr().out
    found = run_benchmark("runs/benchmark", ["by_index:make"], ["scenarios"], 1)
    assert list(found.baselines) == ["tiers", "regions", "spot", "outage", "bursts", "rush"]


@both_algorithms
@pytest.mark.parametrize("name", NAMED_SCENARIOS)
@pytest.mark.stored
def test_a_shipped_agent_is_the_median_seed_and_beats_every_index(name, algorithm):
    with (ROOT / "benchmarks" / "results" / "scenarios.csv").open() as file:
        rows = [r for r in csv.DictReader(file) if (r["agent"], r["instance"]) == (algorithm, name)]
    gap = evaluate(name, load_agent(f"{algorithm}/{name}")).gap_percent
    assert len(rows) == 5
    assert gap == pytest.approx(np.median([float(row["gap_percent"]) for row in rows]), abs=1e-3)
    assert all(
        gap < evaluate(name, index).gap_percent for index in index_policies(load_instance(name))
    )
