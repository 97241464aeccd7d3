"""Stable-Baselines3 models, made in the usual ways, get the figure of what they really do.

The truth comes from the model's own environment and wrappers, not from our adapters.
"""

import threading

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import ARS, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker, TimeFeatureWrapper
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env as library_vec_env
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from cloudroute_baselines import (
    compare,
    estimate_gap,
    evaluate,
    regret_map,
    simulate,
    solve,
    track_regret,
)
from cloudroute_env import FiniteMDP, TabularObservation
from cloudroute_training import ExactGapCallback, make_vec_env
from support import ID, learned

MDP = FiniteMDP("tiny")
STATES = MDP.states.astype(np.float32)
MASKS = np.column_stack([np.ones(len(STATES), bool), STATES < (6, 5)])
EXACT_USES = [
    evaluate,
    regret_map,
    lambda instance, model: model.learn(1, ExactGapCallback(instance)),
]


def profit_of(table):
    return evaluate("tiny", lambda seen: table[MDP.state_number(seen)]).profit


def behind(wrap, count=4, **options):
    return DummyVecEnv([lambda: wrap(gym.make(ID, instance="tiny", **options))] * count)


def assert_scored_as(model, table):
    truth = profit_of(table)
    assert evaluate("tiny", model).profit == pytest.approx(truth, abs=1e-12)
    assert np.array_equal(regret_map("tiny", model).probabilities.argmax(axis=2).ravel(), table)
    as_table = simulate("tiny", lambda seen: table[MDP.state_number(seen)], 2000)
    assert simulate("tiny", model, 2000) == as_table


def assert_estimated_as_it_runs(model, env, **options):
    """`env` has 40 copies and the model's wrappers, around `track_regret`."""
    found = estimate_gap("tiny", model, 20_000, **options)
    env.seed(99)
    seen, state, regrets = env.reset(), None, []
    for _ in range(700):
        masks = {}
        if isinstance(model, MaskablePPO):
            masks["action_masks"] = np.array(env.env_method("action_masks"))
        actions, state = model.predict(seen, state, deterministic=True, **masks)
        seen, _, _, infos = env.step(actions)
        regrets.append([info["regret"] for info in infos])
    gaps = 100 * np.mean(regrets[200:], axis=0) / solve("tiny").profit
    margin = 2 * np.hypot(found.ci95, 2 * gaps.std() / 40**0.5)
    assert abs(found.gap_percent - gaps.mean()) < margin < gaps.mean() / 4


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_normalisation_is_applied(algorithm):
    env = VecMonitor(VecNormalize(make_vec_env("tiny", 4, 0, start="random")))
    watcher = ExactGapCallback("tiny")
    model = learned(algorithm, env, watcher)
    count = env.obs_rms.count
    table = model.predict(env.normalize_obs(STATES), deterministic=True)[0]
    assert profit_of(table) != profit_of(model.predict(STATES, deterministic=True)[0])
    assert_scored_as(model, table)
    assert watcher.history[-1].profit == pytest.approx(profit_of(table))
    assert env.obs_rms.count == count
    for part in (model.policy, model.predict):
        with pytest.raises(ValueError, match=r"pass .* model itself"):
            evaluate("tiny", part)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_model_needs_its_statistics_back(algorithm, tmp_path):
    """The RL Zoo saves an agent in these two files."""
    model = learned(algorithm, VecNormalize(behind(lambda env: env)))
    model.save(tmp_path / "model.zip")
    model.env.save(tmp_path / "vecnormalize.pkl")
    raw = make_vec_env("tiny")
    for use in (evaluate, simulate, regret_map, estimate_gap):
        for env in (None, VecNormalize(raw)):
            with pytest.raises(ValueError, match=r"VecNormalize\.load"):
                use("tiny", algorithm.load(tmp_path / "model.zip", env=env))
        if algorithm is PPO:  # Loaded so, it looks just like one whose rewards alone were scaled.
            with pytest.raises(ValueError, match=r"VecNormalize\.load"):
                use("tiny", algorithm.load(tmp_path / "model.zip", env=raw))
    env = VecNormalize.load(tmp_path / "vecnormalize.pkl", raw)
    assert evaluate("tiny", algorithm.load(tmp_path / "model.zip", env=env)) == evaluate(
        "tiny", model
    )


def test_normalised_rewards_need_nothing_back(tmp_path):
    model = learned(PPO, VecNormalize(make_vec_env("tiny", 4, 0), norm_obs=False))
    model.save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="pass the model itself"):
        evaluate("tiny", model.policy)
    table = model.predict(STATES, deterministic=True)[0]
    assert_scored_as(PPO.load(tmp_path / "model.zip"), table)
    plain = make_vec_env("tiny")
    model.env.save(tmp_path / "rewards.pkl")
    saved = VecNormalize.load(tmp_path / "rewards.pkl", plain)
    assert_scored_as(PPO.load(tmp_path / "model.zip", saved), table)
    with pytest.raises(ValueError, match="has seen only 0 steps"):
        evaluate("tiny", PPO.load(tmp_path / "model.zip", VecNormalize(plain, norm_obs=False)))
    with pytest.raises(ValueError, match="only rewards were normalised"):
        evaluate("tiny", PPO.load(tmp_path / "model.zip", plain))


def test_an_evolution_strategy_needs_its_statistics_back_too(tmp_path):
    def trained(env):
        model = ARS("LinearPolicy", env, n_delta=2, zero_policy=False, seed=0).learn(200)
        model.save(tmp_path / "model.zip")
        return model

    model = trained(VecNormalize(behind(plain, 1, max_episode_steps=20)))
    assert_scored_as(model, model.predict(model.env.normalize_obs(STATES))[0])
    for env in (None, behind(plain, 1)):
        with pytest.raises(ValueError, match=r"VecNormalize\.load"):
            evaluate("tiny", ARS.load(tmp_path / "model.zip", env))
    model = trained(behind(plain, 1, max_episode_steps=20))
    assert_scored_as(ARS.load(tmp_path / "model.zip"), model.predict(STATES)[0])


@pytest.mark.parametrize("top", [np.inf, None, 0.6])
def test_a_lost_wrapper_that_rescales_is_noticed_even_after_an_empty_state(top, tmp_path):
    def tenth(env):
        space = top and gym.spaces.Box(0, top, (2,))
        return wrappers.TransformObservation(env, lambda seen: seen / 10, space)

    model = learned(PPO, behind(tenth))
    assert_scored_as(model, model.predict(STATES / 10, deterministic=True)[0])
    model._last_obs[:] = 0.1 * (top is None)  # With the same space, nothing else shows it.
    model.save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="wrap"):
        evaluate("tiny", PPO.load(tmp_path / "model.zip"))


@pytest.mark.parametrize("algorithm", [PPO, DQN])
@pytest.mark.parametrize("wrap", [None, lambda env: env], ids=["together", "job by job"])
def test_a_model_that_samples_is_estimated(algorithm, wrap):
    model = learned(algorithm, make_vec_env("tiny", 4, 0))
    found = estimate_gap("tiny", model, 10_000, deterministic=False, wrap=wrap)
    exact = evaluate("tiny", model, deterministic=False).gap_percent
    assert abs(found.gap_percent - exact) < 2 * found.ci95 < exact / 4


def test_masks_are_applied():
    model = learned(
        MaskablePPO, behind(lambda env: ActionMasker(env, lambda e: e.unwrapped.action_masks()))
    )
    model.policy.action_net.bias.data[1] += 50
    table = model.predict(STATES, deterministic=True, action_masks=MASKS)[0]
    assert profit_of(table) != profit_of(model.predict(STATES, deterministic=True)[0])
    assert_scored_as(model, table)
    chances = model.policy.get_distribution(torch.tensor(STATES), MASKS).distribution.probs
    sampling = evaluate("tiny", model, deterministic=False)
    assert sampling.profit == pytest.approx(profit_of(chances.detach().numpy()))


class Shaped(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward - 1, *rest


def as_dict(env):
    space = gym.spaces.Dict(jobs=env.observation_space)
    return wrappers.TransformObservation(env, lambda seen: {"jobs": 6 - seen}, space)


@pytest.mark.parametrize(
    ("wrap", "see"),
    [
        (Shaped, lambda env: STATES),
        (TabularObservation, lambda env: np.arange(len(STATES))),
        (lambda env: wrappers.RescaleObservation(env, 0, 1), lambda env: STATES / (6, 5)),
        (as_dict, lambda env: {"jobs": 6 - STATES}),
        (
            wrappers.NormalizeObservation,
            lambda env: (STATES - env.obs_rms.mean) / np.sqrt(env.obs_rms.var),
        ),
    ],
)
def test_a_wrapper_without_memory_is_reproduced(wrap, see):
    model = learned(PPO, behind(wrap))
    assert_scored_as(model, model.predict(see(model.env.envs[0]), deterministic=True)[0])


class Swapped(gym.ActionWrapper):
    def action(self, action):
        return -action % 3


class Delayed(gym.ObservationWrapper):
    before = np.zeros(2, np.float32)

    def observation(self, observation):
        self.before, observation = observation, self.before
        return observation


class Reversed(VecEnvWrapper):
    def reset(self):
        return 6 - self.venv.reset()

    def step_wait(self):
        seen, *rest = self.venv.step_wait()
        return 6 - seen, *rest


def own_masks(env):
    return ActionMasker(env, lambda inner: np.array([False, True, True]))


def plain(env):
    return env


WITH_MEMORY = {
    "recurrent": (RecurrentPPO, plain, plain),
    "recurrent and normalised": (RecurrentPPO, plain, VecNormalize),
    "stacked": (PPO, plain, lambda env: VecFrameStack(VecNormalize(env), 3)),
    "stacked by Gymnasium": (PPO, lambda env: wrappers.FrameStackObservation(env, 3), plain),
    "delayed": (PPO, Delayed, plain),
    "other actions": (PPO, Swapped, plain),
    "other masks": (MaskablePPO, own_masks, plain),
    "unknown vector wrapper": (PPO, plain, Reversed),
}


@pytest.mark.parametrize("case", WITH_MEMORY)
@pytest.mark.slow
def test_any_other_model_is_refused_and_then_estimated(case):
    algorithm, scalar, vector = WITH_MEMORY[case]
    model = learned(algorithm, vector(behind(scalar)))
    for use in EXACT_USES:
        with pytest.raises(ValueError, match="estimate_gap"):
            use("tiny", model)
    simulated, estimated = (use("tiny", model, 4000) for use in (simulate, estimate_gap))
    assert abs(simulated.profit - estimated.profit) < 2 * simulated.ci95 + estimated.ci95 / 50
    env = vector(behind(lambda env: scalar(track_regret(env)), 40, max_episode_steps=-1))
    if normaliser := model.get_vec_normalize_env():
        twin = env if isinstance(env, VecNormalize) else env.venv
        twin.obs_rms, twin.training = normaliser.obs_rms, False
    assert_estimated_as_it_runs(model, env)


def test_a_loaded_model_can_be_told_its_wrappers(tmp_path):
    def wrap(env):
        return Delayed(track_regret(env))

    learned(PPO, behind(Delayed)).save(tmp_path / "model.zip")
    env = behind(wrap, 40)
    assert_estimated_as_it_runs(PPO.load(tmp_path / "model.zip"), env, wrap=wrap)


@pytest.mark.parametrize(
    "env",
    [
        lambda: VecFrameStack(make_vec_env("tiny", 4), 2),
        lambda: behind(wrappers.NormalizeObservation),
        lambda: behind(TabularObservation),
        lambda: behind(
            lambda env: wrappers.TransformAction(env, lambda a: a + 1, gym.spaces.Discrete(2))
        ),
        lambda: behind(lambda env: wrappers.RescaleObservation(env, 0, 1)),
    ],
)
def test_a_model_that_was_loaded_without_its_wrappers_is_refused(env, tmp_path):
    learned(PPO, env()).save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="load it with the environment that it learned on"):
        evaluate("tiny", PPO.load(tmp_path / "model.zip"))


def test_episodes_end_for_a_wrapper_that_shows_the_time_and_the_system_goes_on():
    model = learned(
        PPO, VecNormalize(behind(TimeFeatureWrapper, max_episode_steps=5), norm_obs=False)
    )
    times = []

    def predict(seen, deterministic):
        times.extend(seen[:, -1])
        return np.ones(len(seen), int), None

    model.predict = predict
    found = estimate_gap("tiny", model, 10_000)
    exact = evaluate("tiny", lambda seen: np.ones(len(seen), int))
    assert abs(found.gap_percent - exact.gap_percent) < 2 * found.ci95
    assert (min(times), max(times)) == pytest.approx((0.2, 1))


class Logged(gym.Wrapper):
    def __init__(self, env, file):
        super().__init__(env)
        self.file, self.lock = file, threading.Lock()

    def step(self, action):
        with self.lock:
            print(action, file=self.file)
        return self.env.step(action)


def test_trying_a_wrapper_out_leaves_its_file_alone(tmp_path):
    with (tmp_path / "log").open("w") as file:
        model = learned(PPO, behind(lambda env: Logged(env, file)))
        written = file.tell()
        assert_scored_as(model, model.predict(STATES, deterministic=True)[0])
        assert file.tell() == written


def test_a_wrapper_that_cannot_be_tried_out_is_never_passed_over_in_silence():
    harmless, changing = (learned(PPO, behind(wrap)) for wrap in (Shaped, Delayed))
    harmless.env.envs[0].step = changing.env.envs[0].step = lambda action: 1 / 0
    with pytest.raises(ValueError, match=r"Shaped.*cannot be reproduced"):
        evaluate("tiny", harmless)
    with pytest.raises(ValueError, match=r"Delayed.*cannot be reproduced"):
        evaluate("tiny", changing)


def test_wrappers_in_other_processes():
    options = {"env_kwargs": {"instance": "tiny"}, "vec_env_cls": SubprocVecEnv}
    options["vec_env_kwargs"] = {"start_method": "fork"}
    model = learned(PPO, VecNormalize(library_vec_env(ID, **options)))
    assert_scored_as(model, model.predict(model.env.normalize_obs(STATES), deterministic=True)[0])
    hidden = PPO("MlpPolicy", library_vec_env(ID, wrapper_class=Delayed, **options))
    with pytest.raises(ValueError, match=r"Delayed.* other processes.* estimate_gap"):
        evaluate("tiny", hidden)
    model.env.close()
    hidden.env.close()


def test_compare_labels_an_estimate(tmp_path):
    model = learned(RecurrentPPO, make_vec_env("tiny", 4))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cloudroute_baselines.evaluation.estimate.DEFAULT_JOBS", 4000)
        result = compare("tiny", {"pi": "pi", "lstm": model}, html=tmp_path / "report.html")
    found = estimate_gap("tiny", model, 4000)
    assert [score.method for score in result] == ["exact", "estimated"]
    assert result["lstm"].gap_percent == found.gap_percent
    assert f"{found.gap_percent:.4f} ± {found.ci95:.4f}   estimated" in repr(result)
    assert "no maps, because it has memory" in (tmp_path / "report.html").read_text()
