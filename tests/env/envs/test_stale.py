import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from cloudroute_env import load_instance
from support import ID, with_everything

STALE = "cloudroute_env:CloudRouteStale-v0"
systems = pytest.mark.parametrize(
    "instance", ["tiny", with_everything("dbs")], ids=["tiny", "mixed"]
)


@systems
def test_it_passes_gymnasiums_checks(instance):
    check_env(gym.make(STALE, instance=instance).unwrapped, skip_render_check=True)


@systems
@pytest.mark.parametrize("reward", ["expected", "realized"])
@pytest.mark.parametrize("refresh", [0, 0.7])
def test_it_is_the_fresh_environment_as_a_router_that_polls_sees_it(instance, reward, refresh):
    options = {"instance": instance, "reward": reward, "start": "random"}
    fresh, stale = gym.make(ID, **options), gym.make(STALE, refresh=refresh, **options)
    now, seen = fresh.reset(seed=3)[0], stale.reset(seed=3)[0]
    polled, joined, age, refreshes = now[:2], np.zeros(2), 0.0, 0
    for action in np.random.default_rng(0).integers(3, size=900):
        np.testing.assert_allclose(seen, [*polled, *now[2:], *joined, age], rtol=1e-6)
        assert seen in stale.observation_space
        now, earned, _, _, info = fresh.step(action)
        seen, same, _, _, stale_info = stale.step(action)
        assert same == earned
        assert all(info[key] == stale_info[key] for key in ("elapsed", "abandoned", "outsourced"))
        joined[action - 1] += not info["outsourced"]
        if (age := age + info["elapsed"]) >= refresh:
            polled, joined, age, refreshes = now[:2], np.zeros(2), 0.0, refreshes + 1
            assert stale_info["action_mask"].tolist() == info["action_mask"].tolist()
    assert refreshes == 900 if refresh == 0 else 100 < refreshes < 300


@systems
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_environment_is_its_scalar_ones_side_by_side(instance, mode):
    options = {"instance": instance, "refresh": 0.4, "max_episode_steps": 30}
    ours = gym.make_vec(STALE, 3, autoreset_mode=mode, **options)
    theirs = gym.make_vec(STALE, 3, "sync", {"autoreset_mode": mode}, **options)
    np.testing.assert_array_equal(ours.reset(seed=5)[0], theirs.reset(seed=5)[0])
    for actions in np.random.default_rng(0).integers(3, size=(100, 3)):
        (*first, info), (*second, other) = ours.step(actions), theirs.step(actions)
        for a, b in zip(
            [*first, info["action_mask"]], [*second, other["action_mask"]], strict=True
        ):
            np.testing.assert_array_equal(a, b)


def test_a_mask_tells_nothing_that_the_snapshot_does_not():
    env = gym.make(STALE, instance="tiny", refresh=1000)
    env.reset(seed=0)
    infos = [env.step(2)[4] for _ in range(200)]
    assert any(info["outsourced"] for info in infos)
    assert all(info["action_mask"].all() for info in infos)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_has_the_same_future(clone):
    env = gym.make(STALE, instance="tiny").unwrapped
    env.reset(seed=0)
    env.step(1)
    twin = clone(env)
    assert [twin.step(1)[0].tolist() for _ in range(30)] == [
        env.step(1)[0].tolist() for _ in range(30)
    ]


def test_a_refresh_may_have_a_unit():
    nodes = [{"servers": 2, "service_time": "3 min"}]
    fields = {"arrival_rate": "30/h", "patience": "5 min", "outsourcing_cost": 0.3, "nodes": nodes}
    assert gym.make(STALE, instance=load_instance(fields), refresh="2 min").unwrapped.refresh == 120


@pytest.mark.parametrize("refresh", [-1, float("nan"), float("inf"), "soon", None, 1e9, True])
def test_a_bad_refresh_is_refused(refresh):
    with pytest.raises(ValueError, match="refresh"):
        gym.make(STALE, instance="tiny", refresh=refresh)
