"""`CloudRoute-v0` with classes and regimes."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

from cloudroute_baselines import evaluate, make_policy, simulate
from cloudroute_env import FiniteMDP, JobClass, Node, Regime, TabularObservation, load_instance
from support import ID, WITH_CLASSES, scenarios, with_everything

REWARDS = ["expected", "realized"]


def mean_reward(instance, policy, reward):
    """The mean and its standard error."""
    envs = gym.make_vec(ID, 1024, instance=instance, reward=reward, max_episode_steps=-1)
    seen, rewards = envs.reset(seed=0)[0], []
    for _ in range(1300):
        seen, earned, *_ = envs.step(policy.predict(seen)[0])
        rewards.append(earned)
    means = np.mean(rewards[300:], axis=0)
    return means.mean(), means.std() / 32


@pytest.mark.parametrize("reward", REWARDS)
@pytest.mark.parametrize("deadline", ["dbs", "des"])
@pytest.mark.parametrize("name", ["optimal", "random"])
def test_the_mean_reward_is_the_exact_profit(name, deadline, reward):
    instance = with_everything(deadline)
    mean, error = mean_reward(instance, make_policy(name, instance, seed=0), reward)
    assert abs(mean - evaluate(instance, name).profit) < 4 * error < 0.01


@pytest.mark.parametrize("reward", REWARDS)
def test_the_mean_reward_where_idle_ticks_are_skipped(reward):
    instance = replace(with_everything("des"), nodes=[Node(2, 60, 4), Node(3, 1, 6)])
    assert gym.make(ID, instance=instance).unwrapped._batch.tables.system["drain"].tolist() == [
        True,
        False,
        False,
    ]
    mean, error = mean_reward(instance, make_policy("random", instance, seed=0), reward)
    assert abs(mean - evaluate(instance, "random").profit) < 4 * error < 0.01


@given(scenarios(), st.sampled_from(REWARDS), st.sampled_from(["empty", "random"]))
def test_a_row_of_the_vector_environment_follows_the_scalar_one(instance, reward, start):
    options = {"instance": instance, "reward": reward, "start": start}
    env, envs = gym.make(ID, **options), gym.make_vec(ID, 3, **options)
    one, many = env.reset(seed=6), envs.reset(seed=5)
    for actions in np.random.default_rng(0).integers(env.action_space.n, size=(60, 3)):
        assert one[0] in env.observation_space
        assert np.array_equal(one[0], many[0][1])
        assert all(np.array_equal(value, many[-1][key][1]) for key, value in one[-1].items())
        one, many = env.step(actions[1]), envs.step(actions)
        assert one[1] == many[1][1]


def test_gymnasium_accepts_it():
    env = gym.make(ID, instance="rush", reward="realized", render_mode="ansi")
    check_env(env.unwrapped)
    assert env.observation_space.high.tolist() == [11, 13, 15, 1, 1, 1, 1, 1]
    again = gym.envs.registration.EnvSpec.from_json(
        gym.make(ID, instance=with_everything("dbs")).spec.to_json()
    )
    assert gym.make(again).unwrapped.instance == with_everything("dbs")


def test_a_closed_node_is_masked_and_outsources():
    env = gym.make(ID, instance=with_everything("dbs"))
    local_in_a_burst = [0, 0, 0, 1, 0, 0, 1, 0]
    assert env.reset(options={"state": local_in_a_burst})[1]["action_mask"].tolist() == [1, 0, 1]
    _, reward, _, _, info = env.step(1)
    assert (reward, info["outsourced"]) == (1 - 0.5 * 1.5, True)
    for _ in range(200):
        seen, _, _, _, info = env.step(2)
        assert info["action_mask"].tolist() == [1, 1 - seen[3], seen[1] < 6]
        assert np.array_equal(env.unwrapped.action_masks(), info["action_mask"])


def test_contexts_come_as_often_as_they_should_whatever_the_policy_does():
    found = []
    for action in (0, 1):
        envs = gym.make_vec(ID, 4096, instance="bursts")
        steps = [envs.reset(seed=0, options={"state": [1, 2, 3]})[0]]
        steps += [envs.step(np.full(4096, action))[0] for _ in range(100)]
        found.append(np.array(steps)[..., 3:])
    assert np.array_equal(*found)
    assert found[0][[0, -1], :, 1].mean(axis=1) == pytest.approx([0.6, 0.6], abs=0.03)  # 6 : 4.


def test_one_class_and_one_regime_are_the_papers_model():
    plain = load_instance("tiny")
    steps = []
    for instance in (plain, replace(plain, classes=[JobClass("all")], regimes=[Regime("ever")])):
        env = gym.make(ID, instance=instance, start="random")
        steps.append([env.reset(seed=1)[0].tolist()] + [env.step(1)[1] for _ in range(50)])
    assert steps[0] == steps[1]


def test_tabular_observations():
    env, state = TabularObservation(gym.make(ID, instance="rush")), [1, 2, 3, 0, 1, 0, 0, 1]
    assert env.reset(options={"state": state})[0] == FiniteMDP("rush").state_number(state)


def test_pictures_show_the_context():
    state, frames = [1, 0, 0, 1, 0, 0, 0, 1], []
    env = gym.make(ID, instance=with_everything("dbs"), render_mode="ansi")
    env.reset(seed=0, options={"state": state})
    lines = env.render().splitlines()
    assert lines[2] == "regime: down   next job: local"
    assert lines[3].endswith("(closed, down)")
    assert lines[4].endswith("(speed 0.5)")
    env.step(1)
    assert "outsourced, as node 1 was closed to it" in env.render()
    assert "profit per job 0.5" in env.render()
    env = gym.make(ID, instance=with_everything("dbs"), render_mode="rgb_array")
    for flags in ([0, 0, 1], [1, 0, 0]):
        env.reset(options={"state": state[:5] + flags})
        frames.append(env.render())
    assert frames[0].shape == frames[1].shape
    assert (frames[0] != frames[1]).any()


def test_a_workload_is_refused_with_regimes():
    with pytest.raises(ValueError, match="each regime"):
        gym.make("CloudRouteJobs-v0", instance="spot")
    with pytest.raises(ValueError, match="each regime"):
        simulate("spot", "pi", workload={"arrivals": "bursty"})


@pytest.mark.parametrize("deadline", ["dbs", "des"])
@pytest.mark.parametrize("name", ["optimal", "random"])
def test_replayed_jobs_with_classes_give_the_exact_figures(name, deadline):
    instance = replace(WITH_CLASSES, deadline=deadline)
    found, exact = simulate(instance, name, 400_000, workload={}), evaluate(instance, name)
    assert abs(found.profit - exact.profit) < 2 * found.ci95 < 0.02
    for ours, right in zip(found.classes, exact.classes, strict=True):
        assert ours[1:] == pytest.approx(right[1:], abs=0.02)


def test_regimes_that_no_simulation_could_follow_are_refused():
    with pytest.raises(ValueError, match="durations are so short"):
        gym.make(ID, instance=replace(load_instance("tiny"), regimes=[Regime(None, 1e-9)] * 2))
