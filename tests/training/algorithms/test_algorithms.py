import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecMonitor

from cloudroute_baselines import evaluate, make_policy
from cloudroute_env.envs.setting import Setting
from cloudroute_training import make_vec_env
from cloudroute_training.envs.distinct_states import once_per_state
from cloudroute_training.runs.models import build_model
from cloudroute_training.runs.train import plan
from support import ID, both_algorithms


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [ID, "cloudroute_env:CloudRouteJobs-v0"])
def test_stable_baselines_checker_is_silent(name):
    check_env(gym.make(name).unwrapped, skip_render_check=False)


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
    ("recipe", "hide_time_limit"), [("stock", False), ("plain", False), ("plain", True)]
)
@pytest.mark.slow
def test_values_bootstrap_through_the_time_limit(algorithm, recipe, hide_time_limit):
    settings = {"gamma": 0.9, "centring": False, "learning_rate": [0.005, 0], "batch_size": 128}
    settings |= (
        {"n_steps": 8} if algorithm == "ppo" else {"target_update_interval": 128, "train_freq": 1}
    )
    env = MinusOne(make_vec_env("tiny", 16, start="random", max_episode_steps=5), hide_time_limit)
    model = build_model(
        plan(algorithm, Setting.of("tiny"), 0, 16_000, recipe, settings), env, 0
    ).learn(16_000)
    seen = torch.tensor([[0.0, 0.0], [1, 0], [0, 1]])
    values = model.policy.predict_values(seen) if algorithm == "ppo" else model.q_net(seen)
    if hide_time_limit:
        assert values.min() > -5
    else:
        assert values.detach().numpy() == pytest.approx(-10, abs=0.5)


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
