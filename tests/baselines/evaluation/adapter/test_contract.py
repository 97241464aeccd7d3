"""Ordinary uses of the environment and of scoring get the right figure, or a refusal."""

import gc
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import VecNormalize

from cloudroute_baselines import compare, evaluate, load_policy, simulate
from cloudroute_env import load_instance
from cloudroute_training import export_policy, make_vec_env

RNG = np.random.default_rng(0)


def test_a_random_agent_in_a_comprehension_is_simulated():
    found = simulate("tiny", lambda seen: np.array([RNG.integers(3) for _ in seen]), 50_000)
    assert found.profit == pytest.approx(evaluate("tiny", "random").profit, abs=0.01)


def test_a_network_in_double_precision():
    network = torch.nn.Sequential(torch.nn.Linear(2, 3), torch.nn.Softmax(dim=1))
    single = evaluate("tiny", network).gap_percent
    assert evaluate("tiny", network.double()).gap_percent == pytest.approx(single, abs=1e-3)


def test_setting_the_instance_takes_effect_or_is_refused():
    envs = make_vec_env("tiny", 4, seed=0)
    try:
        envs.set_attr("instance", replace(load_instance("tiny"), arrival_rate=25.0))
    except (AttributeError, ValueError, TypeError):
        return
    envs.reset()
    times = [info["elapsed"] for _ in range(500) for info in envs.step(np.zeros(4, int))[3]]
    assert 1 / np.mean(times) == pytest.approx(25, rel=0.15)


def test_an_option_of_reset_that_has_no_effect_is_named():
    with pytest.warns(UserWarning, match="instance"):
        gym.make("CloudRoute-v0", instance="tiny").reset(options={"instance": "base1-dbs"})


def test_a_misspelt_keyword_gets_its_neighbour():
    with pytest.raises((TypeError, ValueError), match="policies"):
        compare("tiny", polices=["pi"])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A model's file, that of its statistics, and its gap."""
    path, env = tmp_path_factory.mktemp("saved"), VecNormalize(make_vec_env("base1-dbs", 64))
    model = A2C("MlpPolicy", env, gamma=0.9, learning_rate=3e-3, seed=0).learn(60_000)
    model.save(path / "model.zip")
    env.save(path / "stats.pkl")
    return path / "model.zip", path / "stats.pkl", evaluate("base1-dbs", model).gap_percent


def right_or_refused(agent, gap):
    try:
        assert evaluate("base1-dbs", agent).gap_percent == pytest.approx(gap, abs=0.01)
    except ValueError as error:
        assert "VecNormalize" in str(error) or "model" in str(error)


def test_a_new_normaliser_that_has_seen_three_steps(saved):
    env = VecNormalize(make_vec_env("base1-dbs", seed=0))
    model, seen = A2C.load(saved[0], env=env), env.reset()
    for _ in range(3):
        seen = env.step(model.predict(seen, deterministic=True)[0])[0]
    right_or_refused(model, saved[2])


def test_saved_statistics_are_loaded_twice(saved):
    env = VecNormalize.load(saved[1], VecNormalize.load(saved[1], make_vec_env("base1-dbs")))
    right_or_refused(A2C.load(saved[0], env=env), saved[2])


def test_the_network_of_a_model_that_is_gone(saved):
    network = A2C.load(saved[0], env=VecNormalize.load(saved[1], make_vec_env("base1-dbs"))).policy
    gc.collect()
    right_or_refused(network, saved[2])


def test_a_predict_that_returns_only_the_actions():
    class Agent:
        def predict(self, seen):
            return seen.argmin(axis=1) + 1

    assert evaluate("tiny", Agent()).gap_percent == pytest.approx(3.2032, abs=1e-3)


def test_exchanged_nodes_are_noticed_when_the_rates_have_moved_a_little(tmp_path):
    def pair(*rates):
        nodes = [{"servers": 1, "service_rate": rate, "capacity": 6} for rate in rates]
        return load_instance(
            {"arrival_rate": 6, "abandonment_rate": 0.5, "outsourcing_cost": 0.4, "nodes": nodes}
        )

    export_policy("pi", pair(5, 1), tmp_path / "p.json")
    with pytest.warns(UserWarning, match="order"):
        evaluate(pair(1.02, 5.1), load_policy(tmp_path / "p.json", pair(1.02, 5.1)))
