"""Agents that have learned across problems: scoring them anywhere, and the transfer track."""

import csv
import statistics
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from cloudroute_baselines import compare, estimate_gap, evaluate, load_policy, make_policy, solve
from cloudroute_cli import main
from cloudroute_env import TaskSpace, load_instance
from cloudroute_training import export_policy, load_scorecard, make_vec_env, run_agent, run_track
from support import ROOT

FEW = ["balanced-0", "balanced-1", "storms-0"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def untrained(envs):
    """A linear policy that likes short queues, and on which every other entry has some effect."""
    options = {"n_steps": 64, "n_epochs": 1, "policy_kwargs": {"net_arch": []}}
    model = PPO("MlpPolicy", envs, seed=1, **options).learn(64)
    weights = model.policy.action_net.weight.data
    weights[1:, :7].diagonal().sub_(1)
    model.policy.action_net.bias.data[[0, 3, 4, 5, 6, 7]] = -1.5
    return model


def by_hand(model, name, normalise=lambda seen: seen):
    """The model as a function of the observations of `CloudRoute-v0`."""
    env, instance = gym.make("CloudRouteTasks-v0", instances=[name]), load_instance(name)
    first, nodes, classes = env.reset(seed=0)[0], len(instance.nodes), len(instance.classes)

    def act(states):
        parts = env.observation_space.parts(seen := np.tile(first, (len(states), 1)))
        counts, *flags = np.split(states, [nodes, nodes + classes], axis=1)
        for part, values in zip(("jobs", "class", "regime"), (counts, *flags), strict=True):
            parts[part][:, : values.shape[1]] = values
        actions = model.predict(normalise(seen), deterministic=True)[0]
        return np.where(actions > nodes, 0, actions)

    return act


def test_a_model_is_scored_and_exported_on_any_instance_that_it_has_room_for():
    envs = VecNormalize(make_vec_env(["tiers", "spot", "tiny", "many"], 8, draws=2))
    model = untrained(envs)
    for name in ("tiny", "rush"):
        right = evaluate(name, by_hand(model, name, envs.normalize_obs))
        assert 0.01 < right.outsourced < 0.99
        assert (
            evaluate(name, model).profit == compare(name, {"m": model})["m"].profit == right.profit
        )
        for file in (f"{name}.json", f"{name}.onnx"):
            export_policy(model, name, file)
            assert evaluate(name, load_policy(file, name)).profit == pytest.approx(right.profit)
    with pytest.raises(ValueError, match=r"replicas14 has 14 nodes, .* room for 7"):
        evaluate("replicas14", model)
    model.save("model")
    with pytest.raises(ValueError, match="VecNormalize"):
        evaluate("tiny", PPO.load("model"))


def test_a_saved_model_and_one_behind_wrappers_need_no_glue():
    env = gym.make("CloudRouteTasks-v0", instances=["tiers", "tiny"])
    untrained(env).save("model")
    right = evaluate("spot", by_hand(model := PPO.load("model"), "spot"))
    assert evaluate("spot", model) == right
    stale = estimate_gap("spot", model, 20_000, refresh=1e-6)
    assert stale.gap_percent == pytest.approx(right.gap_percent, abs=2 * stale.ci95 + 0.01)
    space = gym.spaces.Box(-np.inf, np.inf, env.observation_space.shape)
    scaled = untrained(gym.wrappers.TransformObservation(env, np.log1p, space))
    assert evaluate("spot", scaled) == evaluate("spot", by_hand(scaled, "spot", np.log1p))
    stacked = untrained(gym.wrappers.FrameStackObservation(env, 2))
    assert estimate_gap("tiny", stacked, 400, warmup=5).wrappers == ("FrameStackObservation",)


def shortest(instances, seed):
    with Path("calls").open("a") as calls:
        calls.write(f"{len(instances)} families, seed {seed}\n")

    def act(seen):
        parts = TaskSpace().parts(seen)
        return 1 + np.where(parts["has_node"], parts["jobs"], np.inf).argmin(axis=1)

    return act


def taught(instances, seed, problem="balanced-1000"):
    solve(problem)
    return lambda seen: np.zeros(len(seen), int)


class Solver:
    def for_instance(self, instance):
        return make_policy("optimal", instance)


@pytest.mark.slow
def test_an_agent_trains_once_and_gets_its_mean_gap_on_each_set():
    card = run_track("transfer", "out", [shortest, taught], FEW, workers=2)
    assert Path("calls").read_text() == "8 families, seed 0\n"
    inside, outside = ({row.agent: row for row in table} for table in card.mean_gaps)
    gaps = [evaluate(name, lambda x: 1 + x.argmin(axis=1)).gap_percent for name in FEW[:2]]
    assert inside["shortest"].gap_percent == pytest.approx(statistics.fmean(gaps))
    assert outside["pi"].gap_percent == pytest.approx(evaluate("storms-0", "pi").gap_percent)
    labels = {agent: row.labels for agent, row in inside.items()}
    assert labels.items() >= {"shortest": False, "taught": True, "generalist": True}.items()
    assert (inside["shortest"].behind, outside["ppo"].problem_set) == (2, "outside")
    assert str(card).startswith("shortest has a mean gap of")
    assert run_track("transfer", "out", shortest, FEW).runs == card.runs[:3]
    for ending in ("tex", "pdf", "csv"):
        assert main(["scorecard", "out", "--out", f"card.{ending}"]) == 0
    assert {row["problem_set"] for row in csv.DictReader(Path("card.csv").open())} == {  # noqa: SIM115
        "families",
        "outside",
    }


def test_solving_a_test_problem_wins_nothing():
    with pytest.raises(ValueError, match="called solve when it met balanced-0"):
        run_agent("transfer", lambda instances, seed: Solver(), "balanced-0")
    with pytest.raises(ValueError, match="called solve on balanced-0"):
        run_agent("transfer", taught, "balanced-0", problem="balanced-0")
    with pytest.raises(ValueError, match="not None or a name"):
        run_agent("transfer", lambda instances, seed: "optimal", "balanced-0")
    with pytest.raises(ValueError, match="limit of 5,000,000 for the transfer track"):
        run_agent("transfer", taught, "fleet10-dbs")
    with pytest.raises(ValueError, match="counts no steps"):
        run_agent("transfer", taught, "balanced-0", steps=1000)


@pytest.mark.stored
def test_the_entries_have_every_problem_and_the_generalist_can_be_repeated():
    inside, outside = ({row.agent: row for row in table} for table in load_scorecard().mean_gaps)
    for rows, count in ((inside, 200), (outside, 48)):
        assert rows.keys() == {"generalist", "ppo", "sb3-ppo", "pi", "best-index"}
        assert {(row.problems, row.failures) for row in rows.values()} == {(count, 0)}
    for run in inside["generalist"].runs[125:175:10]:
        found = run_agent("transfer", "generalist", run["problem"])
        assert found.gap_percent == pytest.approx(run["gap_percent"], abs=1e-3)


@pytest.mark.slow
def test_the_example_runs():
    agent = f"{ROOT}/examples/transfer/sb3_ppo.py:learn"
    card = run_track("transfer", "out", agent, "classes-0", settings={"timesteps": 1}, labels=True)
    assert (card.failures, card.runs[0]["labels"], card.runs[0]["method"]) == ([], True, "exact")
