import json
import shutil
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.type_aliases import TrainFreq, TrainFrequencyUnit
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from cloudroute_baselines import compare, evaluate, simulate
from cloudroute_env import FiniteMDP
from cloudroute_training import ExactGapCallback, load_agent, make_vec_env, train
from support import COMMAND, ID, both_algorithms, run_json

pytestmark = pytest.mark.slow

STATES = FiniteMDP("tiny").states.astype(np.float32)


class OwnBuffer(RolloutBuffer):
    def __init__(self, *arguments, colour, **keywords):
        super().__init__(*arguments, **keywords)


def record(folder):
    path = folder / "agent.json"
    return json.loads(path.read_text()) if path.exists() else {}


def weights(model):
    network = model.q_net if isinstance(model, DQN) else model.policy
    return torch.nn.utils.parameters_to_vector(network.parameters())


def test_stock_ppo_runs_and_can_be_watched(tmp_path):
    watcher = ExactGapCallback("tiny", every=128, csv=tmp_path / "gap.csv")
    model = PPO("MlpPolicy", gym.make(ID, instance="tiny"), n_steps=128, seed=0).learn(256, watcher)
    assert [point.steps for point in watcher.history] == [0, 128, 256]
    assert watcher.history[-1].profit == pytest.approx(evaluate("tiny", model).profit, abs=1e-9)
    assert len((tmp_path / "gap.csv").read_text().splitlines()) == 4
    with pytest.raises(FileExistsError):
        ExactGapCallback("tiny", csv=tmp_path / "gap.csv")


@both_algorithms
def test_learning_on_tiny_beats_the_index_policies(algorithm):
    watcher = ExactGapCallback("tiny", every=10**9)
    model = train(algorithm, "tiny", steps=600_000, callback=watcher)
    assert isinstance(model, PPO if algorithm == "ppo" else DQN)
    before, after = (point.gap_percent for point in watcher.history)
    assert after < min(evaluate("tiny", name).gap_percent for name in ("pi", "rb")) < before


@both_algorithms
def test_a_seed_decides_the_agent_watched_or_not(algorithm, tmp_path):
    first = train(algorithm, "tiny", 1, steps=8192, out=tmp_path)
    assert torch.equal(weights(first), weights(train(algorithm, "tiny", 1, steps=8192)))
    assert not torch.equal(weights(first), weights(train(algorithm, "tiny", 2, steps=8192)))


@pytest.mark.parametrize(
    ("algorithm", "recipe"),
    [
        ("ppo", "tuned"),
        ("dqn", "tuned"),
        ("ppo", "stock"),
        ("dqn", "stock"),
        ("ppo", "shared"),
        ("ppo", "plain"),
    ],
)
def test_saved_agents_come_back_whole(algorithm, recipe, tmp_path):
    settings = {"net_arch": [8], "learning_rate": lambda left: 1e-3 * left}
    model = train(algorithm, "tiny", 3, steps=2048, recipe=recipe, out=tmp_path, **settings)
    loaded = load_agent(tmp_path)
    assert torch.equal(weights(loaded), weights(model))
    assert evaluate("tiny", loaded) == evaluate("tiny", model)
    record = json.loads((tmp_path / "agent.json").read_text())
    assert (record["seed"], record["steps"], record["settings"]["net_arch"]) == (3, 2048, [8])
    assert record["instance"]["arrival_rate"] == 5
    assert torch.__version__.startswith(record["versions"]["torch"])
    with pytest.raises(FileExistsError):
        train(algorithm, "tiny", steps=2048, out=tmp_path)


@both_algorithms
def test_the_sampling_policy_can_be_valued_too(algorithm):
    model = train(algorithm, "tiny", steps=4096)
    exact, draws = evaluate("tiny", model, deterministic=False), np.zeros((len(STATES), 3))
    for _ in range(1500):
        draws[np.arange(len(STATES)), model.predict(STATES)[0]] += 1 / 1500
    sampled = evaluate("tiny", lambda seen: draws[FiniteMDP("tiny").state_number(seen)])
    assert exact.profit == pytest.approx(sampled.profit, abs=0.006)
    assert exact.profit != evaluate("tiny", model).profit


@pytest.mark.parametrize("other", ["tiny", "base2-dbs"])
@pytest.mark.parametrize(
    "use", [evaluate, simulate, lambda name, _: load_agent("ppo/base1-dbs", name)]
)
def test_an_agent_is_refused_where_it_does_not_fit(use, other):
    with pytest.raises(ValueError, match=f"does not fit {other}"):
        use(other, load_agent("ppo/base1-dbs"))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path, _: np.savez(path, w=np.array([print], dtype=object)), "pickle"),
        (lambda path, _: path.write_bytes(path.read_bytes()[:500]), "damaged"),
        (lambda path, _: np.savez(path, w=np.ones(2)), "not the weights"),
        (lambda _, record: record.update(format_version=4), "format_version is 4"),
        (lambda _, record: record.pop("instance"), "instance is missing"),
        (lambda _, record: record["settings"].update(net_arch=[10**9]), "net_arch"),
    ],
)
def test_a_damaged_agent_is_named(damage, message, tmp_path):
    train("ppo", "tiny", steps=1024, out=tmp_path)
    record = json.loads((tmp_path / "agent.json").read_text())
    damage(tmp_path / record["weights"], record)
    (tmp_path / "agent.json").write_text(json.dumps(record))
    with pytest.raises(ValueError, match=message):
        load_agent(tmp_path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gama": 0.9}, "did you mean 'gamma'"),
        ({"gamma": 2}, "gamma must be"),
        ({"n_envs": 0}, "n_envs"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        train("ppo", "tiny", steps=1024, **settings)


@pytest.mark.parametrize(("algorithm", "how"), [("ppo", signal.SIGKILL), ("dqn", signal.SIGINT)])
def test_a_stopped_run_goes_on_from_its_checkpoint(algorithm, how, tmp_path):
    words = ["train", algorithm, "tiny", "--set", "n_envs=8", "--out", str(tmp_path)]
    with subprocess.Popen([*COMMAND, *words], stderr=subprocess.DEVNULL) as process:
        while not record(tmp_path).get("steps") and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(how)
    assert process.returncode == (130 if how == signal.SIGINT else -how)
    stopped = load_agent(tmp_path)
    assert 0 < stopped.num_timesteps < 10**7
    assert not record(tmp_path)["finished"]
    with pytest.raises(ValueError, match="another seed"):
        train(algorithm, "tiny", 1, n_envs=8, out=tmp_path, resume=True)

    resumed = train(
        algorithm, "tiny", n_envs=8, out=tmp_path, resume=True, callback=lambda *_: False
    )
    assert resumed.num_timesteps == stopped.num_timesteps + 8
    assert torch.equal(weights(resumed), weights(stopped))
    assert all(state["step"] > 1 for state in resumed.policy.optimizer.state.values())
    assert resumed.policy.optimizer.state


@both_algorithms
def test_a_resumed_run_ends_where_it_was_planned_to(algorithm, tmp_path):
    def halfway(local, _):
        return local["self"].num_timesteps < 4096

    train(algorithm, "tiny", steps=8192, out=tmp_path, callback=halfway)
    earlier = (tmp_path / "progress.csv").read_text().splitlines()[:-1]
    assert (
        run_json("train", algorithm, "tiny", "--steps", 8192, "--out", tmp_path, "--resume")[
            "steps"
        ]
        == 8192
    )
    assert record(tmp_path)["finished"]
    assert (tmp_path / "progress.csv").read_text().splitlines()[: len(earlier)] == earlier


def test_tensorboard_gets_the_gap(tmp_path):
    model = train("ppo", "tiny", steps=2048, out=tmp_path, tensorboard=True)
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("exact/gap_percent")
    assert events[-1].value == pytest.approx(evaluate("tiny", model).gap_percent, abs=1e-4)


def test_an_agent_still_loads_after_being_moved(tmp_path):
    model = train("dqn", "tiny", steps=2048, out=tmp_path / "here")
    shutil.move(tmp_path / "here", tmp_path / "there")
    assert torch.equal(weights(load_agent(tmp_path / "there" / "agent.json")), weights(model))


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        ("dqn", {"train_freq": (4, "step")}),
        ("dqn", {"train_freq": TrainFreq(4, TrainFrequencyUnit.STEP)}),
        ("dqn", {"policy_kwargs": {"optimizer_class": torch.optim.RMSprop}}),
        ("ppo", {"policy_kwargs": {"optimizer_class": torch.optim.RMSprop}}),
        (
            "ppo",
            {"policy_kwargs": {"optimizer_class": "sgd", "optimizer_kwargs": {"momentum": 0.5}}},
        ),
        ("ppo", {"policy_kwargs": {"optimizer_kwargs": {"betas": (0.8, 0.9)}}}),
        ("ppo", {"rollout_buffer_class": OwnBuffer, "rollout_buffer_kwargs": {"colour": 1}}),
    ],
)
def test_the_librarys_own_settings_train_resume_and_load(algorithm, settings, tmp_path):
    run = partial(train, algorithm, "tiny", steps=4096, out=tmp_path, **settings)
    run(callback=lambda local, _: local["self"].num_timesteps < 2500)
    model, loaded = run(resume=True), load_agent(tmp_path)
    assert torch.equal(weights(loaded), weights(model))
    assert type(loaded.policy.optimizer) is type(model.policy.optimizer)


def test_a_run_cannot_be_resumed_with_another_tuple(tmp_path):
    train("dqn", "tiny", steps=1024, out=tmp_path, train_freq=(4, "step"))
    with pytest.raises(ValueError, match="another train_freq"):
        train("dqn", "tiny", steps=1024, out=tmp_path, train_freq=(2, "step"), resume=True)


@pytest.mark.parametrize(
    ("recipe", "key"), [("tuned", "reward_mean"), ("shared", "fleet_reward_means")]
)
def test_a_resumed_run_remembers_the_mean_reward(recipe, key, tmp_path):
    """One more step after 127 moves a mean of rewards from 0 to 1 by at most 1/128."""
    run = partial(train, "ppo", "tiny", steps=8192, recipe=recipe, out=tmp_path)
    run(callback=lambda local, _: local["self"].num_timesteps < 127 * 32)
    before = np.array(record(tmp_path)[key])
    run(resume=True, callback=lambda *_: False)
    assert 0 < abs(record(tmp_path)[key] - before).max() <= 1 / 128


@both_algorithms
def test_the_seed_decides_in_threads_too(algorithm):
    def weights(seed):
        return train(algorithm, "tiny", seed, steps=2048).policy.parameters_to_vector().tolist()

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(weights, (0, 1))) == [weights(0), weights(1)]


def test_an_unfinished_agent_says_so_when_it_is_scored(tmp_path):
    train("ppo", "tiny", steps=2048, out=tmp_path, callback=lambda *_: False)
    with pytest.warns(match="64 of its 2,048 steps"):
        compare("tiny", "pi", agents=[tmp_path])


def test_none_means_not_given():
    spaces = (
        make_vec_env("tiny", 2, **o).observation_space
        for o in ({}, {"workload": None, "refresh": None})
    )
    assert next(spaces) == next(spaces)
