import copy
import pickle
import subprocess
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from scipy import stats

from cloudroute_baselines import evaluate, make_policy
from cloudroute_env import FiniteMDP, Instance, Node, load_instance
from support import ID

# The fast node makes ticks so frequent that this instance is drained instead.
STIFF = Instance(2, 0.7, 0.6, "des", [Node(1, 1, 4), Node(2, 500, 2), Node(2, 0.4, 5)])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("start", ["empty", "random"])
@pytest.mark.parametrize("reward", ["expected", "realized"])
def test_gymnasiums_checker_is_silent(reward, start):
    check_env(gym.make(ID, reward=reward, start=start).unwrapped)


def mean_reward(instance, policy, reward):
    """The mean reward of 512 independent runs, and its standard error."""
    envs = gym.make_vec(ID, 512, instance=instance, reward=reward, max_episode_steps=None)
    observations, _ = envs.reset(seed=1)
    totals = np.zeros(512)
    for step in range(-1000, 10_000):
        observations, rewards, *_ = envs.step(policy.predict(observations)[0])
        totals += rewards * (step >= 0) / 10_000
    return totals.mean(), stats.sem(totals)


@pytest.mark.parametrize("reward", ["expected", "realized"])
@pytest.mark.parametrize("name", ["base1-dbs", "base1-des"])
@pytest.mark.slow
def test_mean_reward_is_the_exact_profit_and_a_wrong_rate_would_show(name, reward):
    instance = load_instance(name)
    policy = make_policy("bs", instance, seed=0)
    exact = evaluate(instance, policy).profit
    mean, error = mean_reward(instance, policy, reward)
    assert abs(mean - exact) < 4 * error

    nodes = [
        replace(n, capacity=c) for n, c in zip(instance.nodes, instance.capacities, strict=True)
    ]
    wrong = replace(instance, abandonment_rate=1.05 * instance.abandonment_rate, nodes=nodes)
    mean, error = mean_reward(wrong, policy, reward)
    assert abs(mean - exact) > 4 * error


@pytest.mark.parametrize("reward", ["expected", "realized"])
def test_mean_reward_when_idle_ticks_are_skipped(reward):
    policy = make_policy("random", STIFF, seed=0)
    mean, error = mean_reward(STIFF, policy, reward)
    assert abs(mean - evaluate(STIFF, policy).profit) < 4 * error


@pytest.mark.parametrize(("instance", "state"), [("tiny", [3, 4]), (STIFF, [3, 1, 4])])
def test_one_step_has_the_law_of_the_exported_chain(instance, state):
    mdp, count = FiniteMDP(instance), 200_000
    arrival = mdp.instance.arrival_rate / mdp.tick_rate
    other_ticks = mdp.transitions[0].toarray() - arrival * np.eye(mdp.num_states)
    distribution = arrival * np.linalg.inv(np.eye(mdp.num_states) - other_ticks)
    expected = count * distribution[mdp.state_number([state[0] + 1, *state[1:]])]

    envs = gym.make_vec(ID, count, instance=instance)
    envs.reset(seed=0, options={"state": state})
    observations, *_, infos = envs.step(np.ones(count, int))
    seen = np.bincount(mdp.state_number(observations), minlength=mdp.num_states)
    common = expected > 5
    assert not seen[expected < 1e-9].any()
    chi_square = ((seen - expected)[common] ** 2 / expected[common]).sum()
    assert stats.chi2.sf(chi_square, common.sum() - 1) > 1e-3
    assert stats.kstest(infos["elapsed"] * mdp.instance.arrival_rate, "expon").pvalue > 1e-3


def test_a_light_load_does_not_crawl():
    # Tick by tick, these steps would take 2e16 ticks.
    env = gym.make(ID, instance=Instance(1e-9, 1e-9, 0.5, "dbs", [Node(2, 1e4), Node(1, 1e-9)]))
    env.reset(seed=0)
    elapsed = [env.step(step % 3)[4]["elapsed"] for step in range(1000)]
    assert np.mean(elapsed) == pytest.approx(1e9, rel=0.15)


@pytest.mark.parametrize("start", ["empty", "random"])
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_the_vector_environment_equals_scalar_ones(mode, start):
    settings = {"instance": "tiny", "reward": "realized", "start": start, "max_episode_steps": 7}
    native = gym.make_vec(ID, 3, autoreset_mode=mode, **settings)
    scalar = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **settings)
    assert native.metadata["autoreset_mode"] is mode

    def both(method, *args, **kwargs):
        ours, theirs = (
            getattr(e, method)(*args, **copy.deepcopy(kwargs)) for e in (native, scalar)
        )
        if "final_info" in ours[-1]:  # Rows that did not end hold nothing of meaning.
            ended = ours[3]
            for infos in (ours[-1], theirs[-1]):
                infos["final_info"] = {k: v[ended] for k, v in infos["final_info"].items()}
        assert data_equivalence(ours, theirs, exact=True)
        return ours

    both("reset", seed=2**63 + 5)
    for step, actions in enumerate(np.random.default_rng(0).integers(3, size=(40, 3))):
        restart = both("step", actions)[3] & (mode is AutoresetMode.DISABLED)
        restart[1] |= step == 2
        if restart.any():
            ours, theirs = (
                e.reset(options={"reset_mask": restart.copy()}) for e in (native, scalar)
            )
            assert np.array_equal(ours[0], theirs[0])


@pytest.mark.parametrize("vector", [False, True])
def test_kept_observations_and_infos_do_not_change(vector):
    env = gym.make_vec(ID, 2, max_episode_steps=4) if vector else gym.make(ID)
    env.action_space.seed(0)
    kept = []
    for step in range(30):
        result = env.step(env.action_space.sample()) if step % 10 else env.reset(seed=step)
        kept.append((result, copy.deepcopy(result)))
    assert all(data_equivalence(result, snapshot, exact=True) for result, snapshot in kept)


def test_types_are_plain_and_constant():
    env = gym.make(ID)
    _, first = env.reset(seed=0, options={"unknown": 1})
    _, reward, terminated, truncated, info = env.step(np.int32(1))
    assert (type(reward), type(terminated), type(truncated)) == (float, bool, bool)
    assert {k: type(v) for k, v in first.items()} == {k: type(v) for k, v in info.items()}
    assert info["action_mask"].dtype == np.int8


@pytest.mark.parametrize("action", [-1, 4, 1.5, 2**40, "1", None])
def test_actions_outside_the_space_raise(action):
    env, envs = gym.make(ID), gym.make_vec(ID, 2)
    env.reset(seed=0)
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="from 0 to 3"):
        env.step(action)
    with pytest.raises(ValueError, match="from 0 to 3"):
        envs.step([0, action])


def test_a_job_sent_to_a_full_node_is_outsourced():
    env = gym.make(ID, instance="tiny")
    _, info = env.reset(seed=0, options={"state": [6, 0]})
    assert info["action_mask"].tolist() == [1, 0, 1]
    _, reward, _, _, info = env.step(1)
    assert (reward, info["outsourced"]) == (0.5, True)


@pytest.mark.parametrize("state", [[7, 0], [-1, 0], [0.5, 0], [0], [np.nan, 0], "full"])
def test_bad_start_states_raise(state):
    with pytest.raises(ValueError, match="state"):
        gym.make(ID, instance="tiny").reset(options={"state": state})


def test_random_starts_cover_every_state():
    observations, _ = gym.make_vec(ID, 5000, instance="tiny", start="random").reset(seed=0)
    assert set(FiniteMDP("tiny").state_number(observations)) == set(range(42))


@pytest.mark.parametrize(("limit", "ends"), [({}, [999]), ({"max_episode_steps": -1}, [])])
def test_time_limits(limit, ends):
    envs = gym.make_vec(ID, 1, **limit)
    envs.reset()
    assert [step for step in range(1100) if envs.step([1])[3][0]] == ends


def test_a_pickled_environment_carries_on_alike():
    env = gym.make(ID)
    env.reset(seed=3)
    twin = pickle.loads(pickle.dumps(env))
    for action in [1, 2, 3] * 5:
        assert data_equivalence(env.step(action), twin.step(action), exact=True)
    assert data_equivalence((env.reset(), env.step(1)), (twin.reset(), twin.step(1)), exact=True)


def test_importing_loads_neither_torch_nor_matplotlib():
    code = "import sys, cloudroute_baselines; print({'torch', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("mode", [None, "sync"])
def test_each_vector_environment_has_its_own_autoreset_mode(mode):
    def make(autoreset):
        options = {"autoreset_mode": autoreset}
        return gym.make_vec(ID, 2, mode, **({"vector_kwargs": options} if mode else options))

    modes = list(gym.vector.AutoresetMode)
    assert [envs.metadata["autoreset_mode"] for envs in list(map(make, modes))] == modes
    assert "autoreset_mode" not in gym.make(ID).metadata
