"""`CloudRouteTasks-v0`: its rows against `CloudRoute-v0`, its draws, and what it refuses."""

import pickle
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_sb3

from cloudroute_baselines import evaluate, track_regret
from cloudroute_env import Instance, Node, TaskSpace, draw_instance, load_instance, save_instance
from cloudroute_env.model.draws import OUTSIDE_FAMILIES, parse_draw
from cloudroute_env.model.instance import mean_throughput

ID = "CloudRouteTasks-v0"
QUIET = Instance(0.05, 0.5, 0.5, "des", [Node(1, 3, 4), Node(2, 1, 5)], "quiet")
MIXED = ["tiny", "rush", "regions", "outage", "many-1001", QUIET, "replicas14"]


@pytest.mark.parametrize("reward", ["expected", "realized"])
def test_each_row_takes_the_steps_of_its_own_problem(reward):
    envs = gym.make_vec(ID, len(MIXED), instances=MIXED, reward=reward, max_episode_steps=-1)
    seen, infos = envs.reset(seed=3)
    space, rng, singles = envs.single_observation_space, np.random.default_rng(0), []

    def state(row):
        parts = {name: part[row] for name, part in space.parts(seen).items()}
        flags = [parts[x][parts[f"has_{x}"] > 0] for x in ("class", "regime")]
        return np.concatenate(
            [parts["jobs"][parts["has_node"] > 0], *(x for x in flags if x[1:].size)]
        )

    for row, instance in enumerate(MIXED):
        singles.append(env := gym.make("CloudRoute-v0", instance=instance, reward=reward).unwrapped)
        env.reset(seed=0, options={"state": state(row)})
        env._batch.streams[0] = envs.unwrapped._batch.streams[row]
    for actions in rng.integers(15, size=(400, len(MIXED))) // rng.integers(1, 6, (400, 1)):
        seen, rewards, _, _, infos = envs.step(actions)
        for row, env in enumerate(singles):
            count = env.action_space.n
            own, earned, _, _, info = env.step(actions[row] * (actions[row] < count))
            assert (own.tolist(), earned) == (state(row).tolist(), pytest.approx(rewards[row]))
            assert info["elapsed"] == pytest.approx(infos["elapsed"][row])
            assert infos["action_mask"][row].tolist() == [*info["action_mask"], *[0] * (15 - count)]


@pytest.mark.parametrize("reward", ["expected", "realized"])
def test_each_row_earns_the_exact_profit_of_its_problem(reward):
    names = ["tiny", "rush", "regions", "outage", "hasty-1000"]
    envs = gym.make_vec(ID, 200, instances=names, reward=reward, max_episode_steps=-1)
    seen, earned = envs.reset(seed=0)[0], []
    for _ in range(2500):
        parts = envs.single_observation_space.parts(seen)
        seen, rewards, *_ = envs.step(1 + np.where(parts["has_node"], parts["jobs"], 99).argmin(1))
        earned.append(rewards)
    for name, runs in zip(names, np.mean(earned[300:], axis=0).reshape(-1, 5).T, strict=True):
        nodes = len(load_instance(name).nodes)
        exact = evaluate(name, lambda x, n=nodes: 1 + x[:, :n].argmin(axis=1)).profit
        assert abs(runs.mean() - exact) < 3.5 * runs.std() / len(runs) ** 0.5 < 0.03


def test_an_observation_has_the_parameters_unless_they_are_hidden():
    env = gym.make(ID, instances="regions")
    parts = env.observation_space.parts(env.reset(seed=0)[0])
    assert parts["service_rates"][:4].tolist() == [2 / 16] * 3 + [0]
    assert (parts["abandonment_rate"], parts["is_des"]) == (0.5 / 16, 0)
    assert parts["allowed"][:, :3].tolist() == [[1, 1, 0], [1, 1, 1], [0, 1, 1]]
    assert parts["outsourcing_costs"][0] == pytest.approx([0.8, 0.3, 0.3])
    assert (parts["class"].sum(), parts["regime"].tolist()) == (1, [1, 0, 0])
    slow = replace(load_instance("tiny"), arrival_rate=1, outsourcing_cost=0.1)
    hidden = [gym.make(ID, instances=[x], hide_parameters=True) for x in ("tiny", slow)]
    assert hidden[0].observation_space == hidden[1].observation_space
    assert hidden[0].reset(seed=0)[0].tolist() == hidden[1].reset(seed=0)[0].tolist()


@pytest.mark.parametrize("hidden", [False, True])
def test_it_passes_both_checkers(hidden):
    env = gym.make(ID, draws=2, hide_parameters=hidden).unwrapped
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env)
        check_for_sb3(env)


def test_a_family_draws_anew_in_each_episode_and_never_a_test_problem(tmp_path):
    save_instance(QUIET, tmp_path / "mine.toml")
    given = ["Balanced", "regimes-3", tmp_path / "mine.toml"]
    envs, met = gym.make_vec(ID, 6, instances=given, draws=20, max_episode_steps=1), set()
    assert [each.name for each in envs.unwrapped.instances[2:4]] == ["quiet", "balanced-1001"]
    envs.reset(seed=0)
    for _ in range(200):
        seen = envs.step([0] * 6)[0]
        first, *others = envs.unwrapped.instances[:3]
        assert others == [draw_instance("regimes", 3), QUIET]
        assert envs.single_observation_space.parts(seen)["servers"][0, 0] == first.nodes[0].servers
        met.add(parse_draw(first.name))
    assert {("balanced", n) for n in range(1000, 1020)} >= met and len(met) > 15  # noqa: PT018


def test_fewer_rows_than_problems_meet_them_all():
    names = [f"balanced-{n}" for n in range(5)]
    env, envs = gym.make(ID, instances=names), gym.make_vec(ID, 2, instances=names)
    alone, rows = set(), set()
    for seed in range(60):
        env.reset(seed=seed)
        envs.reset(seed=seed)
        alone.add(env.unwrapped.instance.name)
        rows |= {(row, each.name) for row, each in enumerate(envs.unwrapped.instances)}
    assert (alone, rows) == (set(names), {(n % 2, name) for n, name in enumerate(names)})


def test_a_copy_has_the_same_future():
    env = gym.make(ID, instances=["tiers", "spot"], reward="realized")
    env.reset(seed=0)
    twin = pickle.loads(pickle.dumps(env))
    assert isinstance(twin.observation_space, TaskSpace)
    assert [env.step(1)[1] for _ in range(50)] == [twin.step(1)[1] for _ in range(50)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"first": 24}, "first must be .* 1,000"),
        ({"instances": []}, "at least one"),
        ({"instances": ["balansed"]}, "balanced"),
        ({"instances": ["tiers"], "max_nodes": 2}, "tiers has 3 nodes, .* max_nodes=3"),
        ({"instances": ["tiny"], "max_nodes": 10**5, "max_regimes": 100}, "length of an obs"),
    ],
)
def test_bad_arguments_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(ID, **options)


def test_what_needs_one_problem_refuses_it():
    env = gym.make(ID, instances=["tiny", "tiers"])
    with pytest.raises(ValueError, match="CloudRouteTasksEnv"):
        track_regret(env)
    with pytest.raises(ValueError, match="no state can be set"):
        env.reset(options={"state": [0, 0]})


def test_the_second_set_lies_outside_the_training_ranges():
    def ratio(values):
        return max(values) / min(values)

    figures = {
        "flooded": lambda x: x.arrival_rate / mean_throughput(x) / 2.5,
        "hasty": lambda x: x.abandonment_rate / max(n.service_rate for n in x.nodes) / 4,
        "lopsided": lambda x: ratio([n.service_rate for n in x.nodes]) / 40,
        "pools": lambda x: min(n.servers for n in x.nodes) / 100,
        "tariffs": lambda x: ratio([each.price for each in x.classes]) / 8,
        "storms": lambda x: ratio([each.arrivals for each in x.regimes]) / 8,
    }
    assert all(figures[f](draw_instance(f, n)) > 1 for f in OUTSIDE_FAMILIES for n in range(8))
