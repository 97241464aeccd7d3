import copy
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor, VecNormalize

from cloudroute_baselines import evaluate, make_policy, solve, track_regret
from cloudroute_baselines.policies.catalogue import POLICIES
from cloudroute_env import CloudRouteEnv, FiniteMDP, TabularObservation, TooLargeError
from cloudroute_training import make_vec_env
from support import ID

MDP, VALUES = FiniteMDP("tiny"), solve("tiny").action_values
OPTIONS = {"instance": "tiny", "start": "random", "max_episode_steps": 7}
make = partial(gym.make, ID, **OPTIONS)


def regret(observations, actions):
    states = MDP.state_number(observations)
    return VALUES[states].max(axis=-1) - VALUES[states, actions]


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize("instance", ["base2-dbs", "base2-des"])
def test_the_mean_is_the_exact_loss(instance, name):
    envs = track_regret(gym.make_vec(ID, 100, instance=instance, max_episode_steps=-1))
    policy, seen, regrets = make_policy(name, instance, seed=0), envs.reset(seed=0)[0], []
    for _ in range(4000):
        seen, *_, infos = envs.step(policy.predict(seen)[0])
        regrets.append(infos["regret"])
    means, loss = (
        np.mean(regrets[1500:], axis=0),
        solve(instance).profit - evaluate(instance, policy).profit,
    )
    assert abs(means.mean() - loss) <= 4 * means.std() / 10 + 1e-7 < loss / 4 + 1e-5


def test_a_scalar_environment_under_other_wrappers():
    env, twin = TabularObservation(track_regret(make())), make()
    for seed in range(3):
        env.reset(seed=seed)
        seen, total = twin.reset(seed=seed)[0], 0
        for step, action in enumerate([1, 1, 2, 0, 2, 1, 1], 1):
            expected, (_, reward, *_, info) = regret(seen, action), env.step(action)
            seen, usual = twin.step(action)[:2]
            total += expected
            assert (info["regret"], reward) == (expected, usual)
            assert info.get("episode_regret") == (total if step == 7 else None)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_can_be_checked_copied_and_made_again_from_its_spec():
    env = track_regret(make())
    check_env(env, skip_render_check=True)
    again = gym.make(type(env.spec).from_json(env.spec.to_json()))
    env.reset(seed=0), again.reset(seed=0)
    assert len({each.step(0)[4]["regret"] for each in (copy.deepcopy(env), env, again)}) == 1


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("kind", ["vector_entry_point", "sync", "async"])
def test_vector_environments_in_every_mode(kind, mode):
    how = {"autoreset_mode": mode}
    how = how if kind == "vector_entry_point" else {"vector_kwargs": how}
    envs, rng = track_regret(gym.make_vec(ID, 3, kind, **how, **OPTIONS)), np.random.default_rng(0)
    seen, sums, idle, episodes = envs.reset(seed=0)[0], np.zeros(3), np.zeros(3, bool), 0
    for step in range(40):
        actions = rng.integers(3, size=3)
        expected = regret(seen, actions) * ~idle
        seen, _, _, ended, infos = envs.step(actions)
        sums += expected
        assert np.array_equal(infos["regret"], expected)
        assert np.array_equal(infos["_regret"], ~idle)
        assert ("episode_regret" in infos) == ended.any()
        for last in [infos, infos.get("final_info", infos)] if ended.any() else []:
            assert last["episode_regret"] == pytest.approx(sums * ended)
            assert np.array_equal(last["_episode_regret"], ended)
        sums[ended], episodes = 0, episodes + ended.sum()
        idle = ended & (mode is AutoresetMode.NEXT_STEP)
        again = np.arange(3) == 1 if step == 3 else ended & (mode is AutoresetMode.DISABLED)
        if again.any():
            seen, sums[again] = envs.reset(options={"reset_mask": again})[0], 0
    envs.close()
    assert episodes >= 12


@pytest.mark.parametrize(
    "build",
    [
        lambda: make_vec_env(n_envs=2, **OPTIONS),
        lambda: make_vec_env(n_envs=2, infos=False, **OPTIONS),
        lambda: VecMonitor(DummyVecEnv([make] * 2)),
        lambda: SubprocVecEnv([make] * 2, "fork"),
    ],
)
def test_a_vec_env_while_a_model_learns_behind_normalisation(build):
    env, sums, episodes = VecNormalize(track_regret(build())), np.zeros(2), []

    def watch(local, _):
        expected = regret(watch.seen, local["actions"]) if hasattr(watch, "seen") else None
        watch.seen, regrets = env.get_original_obs(), [info["regret"] for info in local["infos"]]
        assert expected is None or regrets == expected.tolist()
        sums[:] += regrets
        for row, info in enumerate(local["infos"]):
            assert ("episode_regret" in info) == local["dones"][row]
            if local["dones"][row]:
                episodes.append(info["episode_regret"] - sums[row])
                sums[row] = 0
        return True

    A2C("MlpPolicy", env, seed=0).learn(70, watch)
    env.close()
    assert episodes == pytest.approx([0] * 10)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: TabularObservation(make()), "under it"),
        (lambda: gym.wrappers.StickyAction(make(), 0.5), "under it"),
        (lambda: VecNormalize(make_vec_env("tiny")), r"VecNormalize\(track_regret"),
        (lambda: DummyVecEnv([make, lambda: gym.wrappers.StickyAction(make(), 0.5)]), "under it"),
        (lambda: gym.make_vec(ID, 1, "async", wrappers=[TabularObservation]), "under it"),
        (lambda: gym.wrappers.vector.NormalizeObservation(gym.make_vec(ID, 2)), "under it"),
        (lambda: gym.make("CloudRouteJobs-v0"), "only for CloudRoute-v0"),
        (lambda: gym.make("CartPole-v1"), "only for CloudRoute-v0"),
        (lambda: "tiny", "must be an environment"),
    ],
)
def test_where_it_could_be_wrong_it_refuses(build, message):
    with pytest.raises(ValueError, match=message):
        track_regret(build())


def test_an_instance_that_cannot_be_solved_is_refused():
    with pytest.raises(TooLargeError):
        track_regret(gym.make(ID, instance="fleet10-dbs"))


@pytest.mark.parametrize(
    ("build", "action"),
    [(make, 0), (partial(gym.make_vec, ID, 1), [0]), (partial(make_vec_env, "tiny"), [0])],
)
def test_a_running_environment_must_be_reset_because_its_state_was_not_seen(build, action):
    env = build()
    env.reset()
    with pytest.raises(gym.error.ResetNeeded):
        track_regret(env).step(action)


@pytest.mark.filterwarnings("error")
def test_a_subclass_that_shows_something_else_has_the_same_regret():
    class Mine(CloudRouteEnv):
        def reset(self, **options):
            seen, info = super().reset(**options)
            return seen + 1, info

    class Stepping(CloudRouteEnv):
        def step(self, action):
            seen, *rest = super().step(action)
            return seen / 10, *rest

    def regrets(env):
        env.reset(seed=0)
        return [env.step(step % 3)[4]["regret"] for step in range(40)]

    right = regrets(track_regret(CloudRouteEnv("tiny")))
    assert regrets(track_regret(Mine("tiny"))) == right
    with pytest.warns(match="overrides step"):
        assert regrets(track_regret(Stepping("tiny"))) == right
