import json
import shutil
import signal
import subprocess
import time

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecMonitor
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from cloudroute_baselines import evaluate, make_policy, simulate
from cloudroute_env import FiniteMDP
from cloudroute_training import ExactGapCallback, load_agent, make_vec_env, train
from cloudroute_training._features import once_per_state
from cloudroute_training._models import build_model
from cloudroute_training._train import plan
from support import COMMAND, run_json

ID = "cloudroute_env:CloudRoute-v0"
STATES = FiniteMDP("tiny").states.astype(np.float32)
both_algorithms = pytest.mark.parametrize("algorithm", ["ppo", "dqn"])


def record(folder):
    path = folder / "agent.json"
    return json.loads(path.read_text()) if path.exists() else {}


def weights(model):
    network = model.q_net if isinstance(model, DQN) else model.policy
    return torch.nn.utils.parameters_to_vector(network.parameters())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [ID, "cloudroute_env:CloudRouteJobs-v0"])
def test_stable_baselines_checker_is_silent(name):
    check_env(gym.make(name).unwrapped, skip_render_check=False)


def test_stock_ppo_runs_and_can_be_watched(tmp_path):
    watcher = ExactGapCallback("tiny", every=128, csv=tmp_path / "gap.csv")
    model = PPO("MlpPolicy", gym.make(ID, instance="tiny"), n_steps=128, seed=0).learn(256, watcher)
    assert [point.steps for point in watcher.history] == [0, 128, 256]
    assert watcher.history[-1].profit == pytest.approx(evaluate("tiny", model).profit, abs=1e-9)
    assert len((tmp_path / "gap.csv").read_text().splitlines()) == 4
    with pytest.raises(FileExistsError):
        ExactGapCallback("tiny", csv=tmp_path / "gap.csv")


@pytest.mark.parametrize("native", [False, True])
def test_evaluate_policy_takes_a_baseline(native):
    env = (
        VecMonitor(make_vec_env("tiny", 4, seed=0))
        if native
        else Monitor(gym.make(ID, instance="tiny"))
    )
    if not native:
        env.reset(seed=0)
    mean, _ = evaluate_policy(make_policy("pi", "tiny", seed=0), env, 12)
    assert mean / 1000 == pytest.approx(evaluate("tiny", "pi").profit, abs=0.01)


@pytest.mark.parametrize("native", [False, True])
def test_maskable_ppo_runs_and_obeys_the_masks(native):
    settings = {"start": "random", "max_episode_steps": 3}
    env = (
        make_vec_env("tiny", 2, **settings) if native else gym.make(ID, instance="tiny", **settings)
    )
    buffer = (
        MaskablePPO("MlpPolicy", env, n_steps=256, n_epochs=1, seed=0).learn(256).rollout_buffer
    )
    full = buffer.observations.reshape(-1, 2) == [6, 5]
    assert full.any()
    assert not (full & (buffer.actions.reshape(-1, 1) == [1, 2])).any()


def test_the_adapter_equals_stable_baselines_own():
    settings = {"start": "random", "max_episode_steps": 4}
    native = make_vec_env("tiny", 3, seed=5, **settings)
    plain = DummyVecEnv([lambda: gym.make(ID, instance="tiny", **settings)] * 3)
    plain.seed(5)
    assert np.array_equal(native.reset(), plain.reset())
    for actions in np.random.default_rng(0).integers(3, size=(20, 3)):
        ours, theirs = native.step(actions), plain.step(actions)
        np.testing.assert_equal(ours[:3], theirs[:3])
        np.testing.assert_equal([{"TimeLimit.truncated": False} | i for i in ours[3]], theirs[3])


class MinusOne(VecEnvWrapper):
    def __init__(self, venv, hide_time_limit):
        super().__init__(venv)
        self.hide_time_limit = hide_time_limit

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, dones, infos = self.venv.step_wait()
        infos = [{} for _ in infos] if self.hide_time_limit else infos
        return observations, np.full_like(rewards, -1), dones, infos


@both_algorithms
@pytest.mark.parametrize(
    ("recipe", "hide_time_limit"), [("stock", False), ("tuned", False), ("tuned", True)]
)
def test_values_bootstrap_through_the_time_limit(algorithm, recipe, hide_time_limit):
    settings = {"gamma": 0.9, "centring": False, "learning_rate": [0.005, 0], "batch_size": 128}
    settings |= (
        {"n_steps": 8} if algorithm == "ppo" else {"target_update_interval": 128, "train_freq": 1}
    )
    env = MinusOne(make_vec_env("tiny", 16, start="random", max_episode_steps=5), hide_time_limit)
    model = build_model(plan(algorithm, "tiny", 0, 16_000, recipe, settings), env, 0).learn(16_000)
    seen = torch.tensor([[0.0, 0.0], [1, 0], [0, 1]])
    values = model.policy.predict_values(seen) if algorithm == "ppo" else model.q_net(seen)
    if hide_time_limit:
        assert values.min() > -5
    else:
        assert values.detach().numpy() == pytest.approx(-10, abs=0.5)


@both_algorithms
def test_learning_on_tiny_beats_the_index_policies(algorithm):
    watcher = ExactGapCallback("tiny", every=10**9)
    model = train(algorithm, "tiny", steps=600_000, callback=watcher)
    assert isinstance(model, PPO if algorithm == "ppo" else DQN)
    before, after = (point.gap_percent for point in watcher.history)
    assert after < min(evaluate("tiny", name).gap_percent for name in ("pi", "rb")) < before


def test_sharing_work_between_equal_states_changes_no_gradient():
    torch.manual_seed(0)
    layer, rows, factors = (
        torch.nn.Linear(2, 3),
        torch.randint(9, (500, 2)).float(),
        torch.randn(500, 3),
    )
    ours, plain = once_per_state(layer, rows), layer(rows)
    torch.testing.assert_close(ours, plain)
    gradients = [torch.autograd.grad((out * factors).sum(), layer.weight) for out in (ours, plain)]
    torch.testing.assert_close(*gradients, rtol=1e-4, atol=1e-4)


@both_algorithms
def test_a_seed_decides_the_agent_watched_or_not(algorithm, tmp_path):
    first = train(algorithm, "tiny", 1, steps=8192, out=tmp_path)
    assert torch.equal(weights(first), weights(train(algorithm, "tiny", 1, steps=8192)))
    assert not torch.equal(weights(first), weights(train(algorithm, "tiny", 2, steps=8192)))


@pytest.mark.parametrize(
    ("algorithm", "recipe"),
    [("ppo", "tuned"), ("dqn", "tuned"), ("ppo", "stock"), ("dqn", "stock"), ("ppo", "shared")],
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
    assert record["versions"]["torch"] == torch.__version__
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
        (lambda _, record: record.update(format_version=2), "format_version is 2"),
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
