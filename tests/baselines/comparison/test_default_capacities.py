"""A capacity that the user did not give changes no figure."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from cloudroute_baselines import compare, evaluate, make_policy, simulate
from cloudroute_baselines.comparison import methods
from cloudroute_env import Instance, JobClass, Node, Regime

OVERLOADED = Instance(6, 0.1, 0.1, "dbs", [Node(2, 1), Node(2, 1.01)])
FIXED_TIMEOUT = {"deadlines": "deterministic"}
TIMES = np.repeat(np.arange(10) * 200.0, 60) + np.tile(np.arange(60) * 0.01, 10)
BATCHES = {"arrivals": {"kind": "log", "times": TIMES.tolist()}}
PATIENT = Instance(0.3, 1 / 600, 0.5, "dbs", [Node(2, 1)])
JOBS = "CloudRouteJobs-v0"


def roomy(instance, top=90):
    return replace(instance, nodes=[replace(n, capacity=n.capacity or top) for n in instance.nodes])


def test_one_node_against_the_unlimited_queue():
    deaths = np.minimum(jobs := np.arange(1, 2000), 2) + 0.01 * np.maximum(jobs - 2, 0)
    weights = np.append(1, np.cumprod(6 / deaths))
    served = weights @ np.minimum(np.arange(2000), 2) / weights.sum() / 6
    alone = Instance(6, 0.01, 0.1, "dbs", [Node(2, 1)])
    found = compare(alone, "pi,jsq,round-robin")
    assert [found["jsq"].profit, found["round-robin"].profit] == pytest.approx([served] * 2)
    assert found.best.gain == pytest.approx(found["pi"].profit - served)
    simulated = simulate(alone, "jsq", 100_000)
    assert abs(simulated.profit - served) < 2 * simulated.ci95 < 0.02


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"nodes": [Node(2, 1, 3), Node(2, 1.5)]},
        {"nodes": [Node(2, 1, replicas=2)], "deadline": "des"},
        {"classes": [JobClass("a", 1, 2), JobClass("b", 2, 1, nodes=[1])]},
        {"regimes": [Regime("up", 20), Regime("down", 5, speeds=[0, 1])]},
    ],
    ids=["plain", "one given", "replicas", "classes", "regimes"],
)
def test_exact_rows_are_those_of_a_roomy_system(changes):
    instance, names = replace(OVERLOADED, **changes), ["bs", "pi", "jsq", "round-robin"]
    found, right = compare(instance, names), compare(roomy(instance, 120), names)
    assert [s.profit for s in found] == pytest.approx([s.profit for s in right], abs=1e-6)
    assert found.best.gain == pytest.approx(right.best.gain, abs=1e-6)


@pytest.mark.parametrize(
    "traffic",
    [{"workload": FIXED_TIMEOUT}, {"workload": BATCHES}, {"refresh": 5}],
    ids=["timeout", "log", "stale"],
)
def test_simulated_rows_are_those_of_a_roomy_system(traffic):
    instance = replace(OVERLOADED, arrival_rate=3.8, outsourcing_cost=0.2)
    found, right = (
        compare(each, "pi,jsq", jobs=20_000, **traffic) for each in (instance, roomy(instance, 999))
    )
    for ours, theirs in zip(found, right, strict=True):
        assert ours.profit == pytest.approx(theirs.profit, abs=ours.ci95 + theirs.ci95)
    assert found.yardstick.profit == pytest.approx(right.yardstick.profit, abs=0.003)
    assert "at its capacity" not in str(found)


def test_queues_with_too_many_states_are_simulated_and_named(monkeypatch):
    monkeypatch.setattr(methods, "_MOST_WIDENED_STATES", 100)
    found = compare(OVERLOADED, "pi,jsq")
    assert [score.method for score in found] == ["exact", "simulated"]
    right = evaluate(roomy(OVERLOADED), "jsq").profit
    assert abs(found["jsq"].profit - right) < 2 * found["jsq"].ci95
    assert "simulated if its queues have too many states: jsq." in str(found)


def test_a_function_gets_room_on_a_workload_unless_it_is_a_table():
    table = np.ones(PATIENT.capacities[0] + 1, int)
    right = simulate(roomy(PATIENT), "jsq", 1200, workload=BATCHES).profit
    assert simulate(PATIENT, lambda x: np.ones(len(x), int), 1200, workload=BATCHES).profit == right
    with pytest.warns(UserWarning, match="and keeps them, as more jobs gave IndexError"):
        simulate(PATIENT, lambda x: table[x[:, 0].astype(int)], 1200, workload=BATCHES)


@pytest.mark.parametrize(
    ("instance", "workload"),
    [(PATIENT, BATCHES), (OVERLOADED, FIXED_TIMEOUT), (OVERLOADED, {"arrivals": "bursty"})],
)
def test_no_node_of_the_environment_is_ever_full(instance, workload):
    env = gym.make(JOBS, instance=instance, workload=workload)
    envs = gym.make_vec(JOBS, 3, instance=instance, workload=workload)
    assert env.observation_space == envs.single_observation_space
    env.reset(seed=0), envs.reset(seed=0)
    split = make_policy("bs", instance)
    for _ in TIMES:
        seen, *_, info = env.step(1)
        assert not any([info["outsourced"], *envs.step([1, 1, 1])[4]["outsourced"]])
        assert seen in env.observation_space
        assert split.predict(seen)[0] in env.action_space


def test_a_fleet_with_that_room_still_fits_many_times():
    envs = gym.make_vec(JOBS, 256, instance="fleet100-dbs", workload={"arrivals": "bursty"})
    envs.reset(seed=0)
    for _ in range(400):
        seen, *_, infos = envs.step(np.full(256, 3))
        assert not infos["outsourced"].any()
    assert seen[:, 2].min() > 100


def test_a_model_from_the_roomy_environment_fits_its_own_system_only(tmp_path):
    env = gym.make(JOBS, instance="tiny", workload={"arrivals": "bursty"})
    PPO("MlpPolicy", env, seed=0).save(tmp_path / "model")
    model = PPO.load(tmp_path / "model")
    as_function = evaluate("tiny", lambda seen: model.predict(seen, deterministic=True)[0])
    assert evaluate("tiny", model).profit == pytest.approx(as_function.profit)
    with pytest.raises(ValueError, match="made for the capacities"):
        evaluate(OVERLOADED, model)
