"""A running environment can be copied for a tree search, and described as JSON."""

import copy
import json
import pickle
from dataclasses import asdict, replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from scipy import stats

from cloudroute_env import Log, Node, load_instance, load_workload, save_instance

RNG = np.random.default_rng(0)
LOG = Log(RNG.exponential(size=700).cumsum(), {"tokens": RNG.exponential(size=700)})
DAILY = {"arrivals": {"kind": "daily", "rates": [1, 0, 5], "period": 7.3}}
KINDS = {
    "chain": ("CloudRoute-v0", {}),
    "jobs": ("CloudRouteJobs-v0", {}),
    "bursty": ("CloudRouteJobs-v0", {"workload": {"arrivals": "bursty"}}),
    "daily": ("CloudRouteJobs-v0", {"workload": DAILY}),
    "log": ("CloudRouteJobs-v0", {"workload": LOG}),
}


def future(env, steps=30):
    action = [1, 2] if isinstance(env, gym.vector.VectorEnv) else 1
    results = [env.step(action) for _ in range(steps)]
    return [(seen.tolist(), np.sum(info["elapsed"])) for seen, *_, info in results]


def branch(env, seed):
    twin = copy.deepcopy(env)
    twin.np_random = np.random.default_rng(seed)
    return twin


@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_copy_has_the_same_future_until_it_is_given_a_generator(kind, vector):
    name, options = KINDS[kind]
    options = options | {"instance": "tiny"}
    env = gym.make_vec(name, 2, **options) if vector else gym.make(name, **options)
    env.reset(seed=0)
    future(env)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    first, again, second = (future(branch(env, seed)) for seed in (1, 1, 2))
    own = future(env)
    assert first == again != second != own != first
    assert list(map(future, twins)) == [own, own]


def test_a_branch_goes_on_at_the_same_row_of_a_log():
    env = gym.make("CloudRouteJobs-v0", instance="tiny", workload=LOG)
    env.reset(seed=0)
    future(env, 530)
    twin = branch(env, 1)
    for left in range(169, -1, -1):
        step, usual = twin.step(0), env.step(0)
        assert (step[3], step[4]["elapsed"]) == (left == 0, usual[4]["elapsed"])


def test_a_branch_goes_on_at_the_same_time_of_day():
    env = gym.make("CloudRouteJobs-v0", instance="tiny", workload=DAILY)
    env.reset(seed=0)
    clock = 0
    for seed in range(300):
        clock += env.step(0)[4]["elapsed"]
        env.np_random = np.random.default_rng(seed)
        assert int(3 * clock / 7.3) % 3 != 1  # No job arrives in the middle third of a day.


def test_a_branch_stays_in_its_burst_for_a_time_that_is_drawn_anew():
    arrivals = {"kind": "bursty", "rates": [100, 0], "durations": [1, 1000], "rescale": False}
    env = gym.make("CloudRouteJobs-v0", instance="tiny", workload={"arrivals": arrivals}).unwrapped
    env.reset(seed=0)
    future(env, 20)
    lengths = []
    for seed in range(200):
        twin, jobs = branch(env, seed), 0
        while twin.step(0)[4]["elapsed"] < 0.5:
            jobs += 1
        lengths.append(jobs)
    assert (np.mean(lengths), np.std(lengths)) == pytest.approx((100, 100), rel=0.3)


MINE = replace(load_instance("tiny"), nodes=[Node(2, 1.5), Node(1, 2, 4)], name=None)
FROM_COLUMNS = {"arrivals": LOG, "sizes": {"kind": "log", "column": "tokens", "rescale": False}}
ARGUMENTS = [
    {"instance": MINE},
    {"instance": asdict(MINE) | {"nodes": MINE.nodes, "arrival_rate": np.float32(5)}},
    {"workload": load_workload({"arrivals": "bursty", "sizes": {"kind": "lognormal", "cv": 2}})},
    {"workload": load_workload(DAILY), "instance": MINE},
    {"workload": {"sizes": stats.lognorm(s=1, scale=2), "deadlines": stats.gamma(2, 0.5)}},
    {"workload": LOG},
    {"workload": load_workload(FROM_COLUMNS).split(0.5)[1]},
]


@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.parametrize("arguments", [*ARGUMENTS, None])
def test_a_spec_goes_to_json_and_back(arguments, vector, tmp_path):
    save_instance(MINE, tmp_path / "mine.toml")
    arguments = arguments or {"instance": tmp_path / "mine.toml"}
    name = "CloudRouteJobs-v0" if "workload" in arguments else "CloudRoute-v0"
    env = gym.make_vec(name, 2, **arguments) if vector else gym.make(name, **arguments)
    again = (gym.make_vec if vector else gym.make)(EnvSpec.from_json(env.spec.to_json()))
    env.reset(seed=3), again.reset(seed=3)
    assert future(again) == future(env)
    assert all(type(env.spec.kwargs[key]) is type(value) for key, value in arguments.items())


def test_a_spec_that_a_user_registered_comes_back_too():
    text = replace(gym.spec("CloudRoute-v0"), kwargs={"instance": MINE}).to_json()
    assert gym.make(EnvSpec.from_json(text)).unwrapped.instance == MINE
    with pytest.raises(ValueError, match="give each node its capacity"):
        load_instance(json.loads(text)["kwargs"]["instance"] | {"capacities": [9, 9]})


@pytest.mark.parametrize(
    ("arrivals", "message"),
    [
        ({"times": [0, 2, 1]}, "rising order"),
        ({"times": [0, "1"]}, "list of finite numbers"),
        ({"times": [0, 1], "columns": {"size": [1]}}, "for each time"),
        ({"times": [0, 1], "rows": [0, 3]}, "rows must be at most 2"),
        ({"times": [0, 1], "path": "log.csv"}, "path does not go with times"),
    ],
)
def test_a_wrong_listed_log_is_named(arrivals, message):
    with pytest.raises(ValueError, match=message):
        load_workload({"arrivals": {"kind": "log", **arrivals}})
