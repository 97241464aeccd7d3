"""Ordinary uses of the environment and of scoring get the right figure, or a refusal."""

import gc
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import VecNormalize

from cloudroute_baselines import (
    compare,
    estimate_gap,
    evaluate,
    load_policy,
    simulate,
    track_regret,
)
from cloudroute_env import load_instance
from cloudroute_training import export_policy, load_agent, make_vec_env, run_benchmark, train

RNG = np.random.default_rng(0)


def test_a_random_agent_in_a_comprehension_is_simulated():
    found = simulate("tiny", lambda seen: np.array([RNG.integers(3) for _ in seen]), 50_000)
    assert found.profit == pytest.approx(evaluate("tiny", "random").profit, abs=0.01)


def test_a_network_in_double_precision():
    network = torch.nn.Sequential(torch.nn.Linear(2, 3), torch.nn.Softmax(dim=1))
    single = evaluate("tiny", network).gap_percent
    assert evaluate("tiny", network.double()).gap_percent == pytest.approx(single, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "value"),
    [("instance", replace(load_instance("tiny"), arrival_rate=25.0)), ("refresh", 2), ("load", 2)],
)
def test_setting_what_an_environment_was_made_with_is_refused(name, value):
    with pytest.raises(AttributeError, match=name):
        make_vec_env("tiny", 4, seed=0).set_attr(name, value)


@pytest.mark.parametrize("name", ["CloudRoute-v0", "CloudRouteStale-v0", "CloudRouteJobs-v0"])
def test_no_kind_of_environment_ignores_an_instance_or_an_option(name):
    for env in (gym.make(name, instance="tiny"), gym.make_vec(name, 2, instance="tiny")):
        with pytest.raises(AttributeError, match="instance is fixed"):
            env.unwrapped.instance = load_instance("base1-dbs")
        with pytest.warns(UserWarning, match="ignores the option stat;"):
            env.reset(options={"stat": [0, 0]})


def test_rows_without_infos_share_no_dict():
    (envs := make_vec_env("tiny", 3, seed=0, infos=False)).reset()
    infos = envs.step(np.zeros(3, int))[3]
    infos[0]["mine"] = 1
    assert infos[1:] == [{}, {}]


def test_an_option_of_reset_that_has_no_effect_is_named():
    with pytest.warns(UserWarning, match="instance"):
        gym.make("CloudRoute-v0", instance="tiny").reset(options={"instance": "base1-dbs"})


@pytest.mark.parametrize(
    ("call", "meant"),
    [
        (lambda: compare("tiny", polices=["pi"]), "policies"),
        (lambda: compare("tiny", time_colum="t"), "time_column"),
        (lambda: train("ppo", "tiny", stepps=1), "'steps'"),
        (lambda: train("ppo", "tiny", learnig_rate=1), "learning_rate"),
        (lambda: run_benchmark("out", agnts=["ppo"]), "agents"),
        (lambda: export_policy("pi", "tiny", "pi.csv", overwite=True), "overwrite"),
    ],
)
def test_a_misspelt_keyword_gets_its_neighbour(call, meant):
    with pytest.raises(ValueError, match=meant):
        call()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A model's file, that of its statistics, and its gap."""
    path, env = tmp_path_factory.mktemp("saved"), VecNormalize(make_vec_env("base1-dbs", 64))
    model = A2C("MlpPolicy", env, gamma=0.9, learning_rate=3e-3, seed=0).learn(6000)
    model.save(path / "model.zip")
    env.save(path / "stats.pkl")
    return path / "model.zip", path / "stats.pkl", evaluate("base1-dbs", model).gap_percent


def assert_refused(agent, cause):
    for use in (evaluate, simulate, estimate_gap):
        with pytest.raises(ValueError, match=cause):
            use("base1-dbs", agent)


def test_a_new_normaliser_that_has_seen_three_steps(saved):
    env = VecNormalize(make_vec_env("base1-dbs", seed=0))
    model, seen = A2C.load(saved[0], env=env), env.reset()
    for _ in range(3):
        seen = env.step(model.predict(seen, deterministic=True)[0])[0]
    assert_refused(model, "VecNormalize has seen only 4 steps")


def test_saved_statistics_are_loaded_twice(saved):
    env = VecNormalize.load(saved[1], VecNormalize.load(saved[1], make_vec_env("base1-dbs")))
    assert_refused(A2C.load(saved[0], env=env), "twice")


def test_the_network_of_a_model_that_is_gone(saved):
    network = A2C.load(saved[0], env=VecNormalize.load(saved[1], make_vec_env("base1-dbs"))).policy
    gc.collect()
    assert_refused(network, "pass the model itself")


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


def test_a_normaliser_that_is_switched_off(saved):
    env = VecNormalize.load(saved[1], make_vec_env("base1-dbs"))
    env.norm_obs = False
    assert_refused(A2C.load(saved[0], env=env), "switched off")


def test_the_results_name_the_wrappers(saved):
    model = A2C.load(saved[0], env=VecNormalize.load(saved[1], make_vec_env("base1-dbs")))
    assert evaluate("base1-dbs", model).gap_percent == saved[2]
    result = compare("base1-dbs", {"pi": "pi", "mine": model})
    sampled = (use("base1-dbs", model, 1000) for use in (simulate, estimate_gap))
    for found in (evaluate("base1-dbs", model), result["mine"], *sampled):
        assert found.wrappers == ("VecNormalize",)
    assert "mine is behind VecNormalize." in result.notes
    assert (result["pi"].wrappers, result.to_polars().height) == ((), 2)
    delayed = estimate_gap(
        "tiny", "pi", 100, wrap=lambda env: gym.wrappers.DelayObservation(env, 1)
    )
    assert delayed.wrappers == ("DelayObservation",)


@pytest.mark.parametrize("name", ["ppo/base1-des", "dqn/base1-des"])
def test_our_own_networks_need_no_model(name):
    model = load_agent(name)
    assert evaluate("base1-des", model.policy) == evaluate("base1-des", model)


def test_a_wrapper_is_not_trusted_for_its_name():
    class Monitor(gym.ObservationWrapper):
        def observation(self, observation):
            return observation[::-1].copy()

    with pytest.raises(ValueError, match="Monitor may change"):
        track_regret(Monitor(gym.make("CloudRoute-v0", instance="tiny")))


def test_a_normaliser_around_a_model_that_learned_without_one(saved, tmp_path):
    A2C("MlpPolicy", make_vec_env("base1-dbs", 4)).learn(20).save(tmp_path / "model.zip")
    env = VecNormalize.load(saved[1], make_vec_env("base1-dbs"))
    assert_refused(A2C.load(tmp_path / "model.zip", env=env), "learned without a VecNormalize")


@pytest.mark.parametrize(
    "form",
    [
        list,
        tuple,
        torch.as_tensor,
        lambda a: [a, None],
        lambda a: (a, None, {}),
        np.eye(3).__getitem__,
    ],
)
def test_predict_may_answer_in_any_usual_form(form):
    class Agent:
        def predict(self, seen, **keywords):
            return form(seen.argmin(axis=1) + 1)

    assert evaluate("tiny", Agent()) == evaluate("tiny", lambda seen: seen.argmin(axis=1) + 1)
