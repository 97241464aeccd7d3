from dataclasses import replace
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from cloudroute_baselines import (
    compare,
    estimate_gap,
    evaluate,
    load_policy,
    make_policy,
    on_estimate,
    simulate,
    solve,
    track_regret,
    upper_bound,
)
from cloudroute_baselines.evaluation.exact import exact_profit
from cloudroute_env import Instance, Node, load_instance
from cloudroute_training import export_policy, make_vec_env
from support import ID, WITH_CLASSES, learned, with_everything

STALE = "cloudroute_env:CloudRouteStale-v0"


def mean_reward(instance, refresh, act, steps=1500):
    """By a plain loop, with half the width of its 95% interval."""
    envs = gym.make_vec(STALE, 100, instance=instance, refresh=refresh, max_episode_steps=-1)
    seen, rewards = envs.reset(seed=11)[0], []
    for _ in range(steps):
        seen, earned, *_ = envs.step(act(seen))
        rewards.append(earned)
    means = np.mean(rewards[300:], axis=0)
    return means.mean(), 2 * means.std() / 10


def test_the_baselines_meet_the_figures_of_an_independent_simulation():
    known = {"bs": 3.56, "pi": 7.52, "rb": 5.57, "residual": 7.58, "residual+estimate": 1.12}
    instance = load_instance("base1-dbs")
    pairs = zip(instance.nodes, instance.capacities, strict=True)
    instance = replace(instance, nodes=[replace(node, capacity=top) for node, top in pairs])
    result = compare(instance, list(known), refresh=0.5, jobs=200_000)
    assert {row.name: row.gap_percent for row in result} == pytest.approx(known, abs=0.1)
    assert (result.gap_to, result.best.name) == ("fresh optimum", "residual+estimate")
    assert repr(result).count("at most") >= 2
    assert "upper limit" in repr(result)
    assert "knows its true count" in result.conclusion[-1]


@pytest.mark.parametrize("instance", ["tiny", with_everything("des")], ids=["tiny", "mixed"])
def test_a_refresh_of_zero_changes_no_figure(instance):
    fresh = simulate(instance, "pi", 20_000)
    for agent in (make_policy("pi", instance), on_estimate(instance, "pi")):
        stale = simulate(instance, agent, 20_000, refresh=0)
        assert stale.profit == pytest.approx(fresh.profit, abs=1e-12)
        assert np.allclose([c[1:] for c in stale.classes], [c[1:] for c in fresh.classes])


@pytest.mark.parametrize("instance", ["tiny", with_everything("dbs")], ids=["tiny", "mixed"])
def test_the_regret_of_the_true_states_gives_the_mean_reward(instance):
    def shortest(seen):
        return (seen[:, :2] + seen[:, -3:-1]).argmin(axis=1) + 1

    def hiding(env):
        return gym.wrappers.TransformObservation(env, lambda seen: seen, env.observation_space)

    profit, noise = mean_reward(instance, 1.5, shortest)
    for options in ({}, {"wrap": hiding}):  # All runs at once, and job by job.
        found = estimate_gap(instance, shortest, 40_000, refresh=1.5, **options)
        margin = found.ci95 * abs(solve(instance).profit) / 100
        assert abs(found.profit - profit) < 1.5 * (noise + margin) < 0.04


def test_a_model_for_fresh_counts_gets_the_snapshot():
    model = learned(PPO, VecNormalize(make_vec_env("tiny", 4)))
    profit, noise = mean_reward(
        "tiny",
        2,
        lambda seen: model.predict(model.env.normalize_obs(seen[:, :2]), deterministic=True)[0],
    )
    assert simulate("tiny", model, 100_000, refresh=2).profit == pytest.approx(
        profit, abs=3 * noise
    )
    stacked = learned(PPO, VecFrameStack(make_vec_env("tiny", 4), 2))
    gaps = [estimate_gap("tiny", stacked, 4000, refresh=r).gap_percent for r in (None, 0, 1)]
    assert gaps[0] == gaps[1] != gaps[2]


def test_a_model_for_stale_counts_is_scored_behind_its_wrappers_and_only_with_a_refresh():
    model = learned(PPO, VecNormalize(make_vec_env("tiny", 4, refresh=1)))
    profit, noise = mean_reward(
        "tiny", 1, lambda seen: model.predict(model.env.normalize_obs(seen), deterministic=True)[0]
    )
    assert estimate_gap("tiny", model, 100_000, refresh=1).profit == pytest.approx(
        profit, abs=3 * noise
    )
    for agent in (model, on_estimate("tiny", "pi")):
        with pytest.raises(ValueError, match="give refresh"):
            evaluate("tiny", agent)


def test_the_estimate_adds_the_jobs_sent_and_drains_at_the_death_rate():
    instance, asked = Instance(9, 0.5, 0.5, "dbs", [Node(2, 2, 20), Node(9, 1, 20)]), []

    def note(seen):
        asked.append(seen[0].tolist())
        return np.zeros(len(seen), int)

    agent, state = on_estimate(instance, note), None
    for seen in ([10, 8, 0, 0, 0], [10, 8, 1, 0, 0.25], [10, 8, 1, 1, 0.75], [3, 4, 0, 0, 0]):
        _, state = agent.predict(np.array(seen, np.float32), state)
    # Node 1 goes to 11 − (4 + 4.5) / 4 = 8.875, and then to 8.875 − (4 + 3.4375) / 2.
    assert asked[-4:] == [[10, 8], [9, 6], [5, 4], [3, 4]]


def test_the_unit_of_time_changes_no_gap():
    def gap(unit):
        system = Instance(9 * unit, unit, 0.4, "des", [Node(2, 2 * unit), Node(5, unit)])
        return estimate_gap(
            system, on_estimate(system, "pi"), 40_000, refresh=0.8 / unit
        ).gap_percent

    assert gap(1e-4) == pytest.approx(gap(4096), abs=0.01)


def test_a_fleet_is_held_against_its_bound():
    result = compare("fleet10-dbs", ["pi", "pi+estimate"], refresh=0.1, jobs=40_000)
    assert result.gap_to == "upper bound"
    assert result["pi+estimate"].profit > result["pi"].profit


def test_the_gap_of_a_fleet_is_estimated_from_its_rewards():
    """The split ignores the counts, so its exact profit holds on stale ones too."""
    found = estimate_gap("fleet10-dbs", "bs", 200_000, refresh=0.1)
    exact = 100 * (
        1 - exact_profit(load_instance("fleet10-dbs"), "bs") / upper_bound("fleet10-dbs")
    )
    assert found.gap_to == "upper bound"
    assert abs(found.gap_percent - exact) < 2 * found.ci95 < 0.5


@pytest.mark.parametrize("instance", ["tiny", WITH_CLASSES], ids=["tiny", "classes"])
def test_the_models_own_jobs_as_a_workload_give_the_same_profit(instance):
    """The two simulators share no code: one follows the chain, and the other each job."""
    for agent in ("pi", on_estimate(instance, "pi")):
        chain, jobs = (
            simulate(instance, agent, 200_000, refresh=1, workload=w) for w in (None, {})
        )
        assert abs(chain.profit - jobs.profit) < 1.5 * (chain.ci95 + jobs.ci95) < 0.03
    assert simulate(instance, "pi", 200_000, workload={}).profit > jobs.profit + 0.002


@pytest.mark.parametrize("kind", ["scalar", "vector", "sync", "library"])
def test_tracked_regret_is_that_of_the_true_state(kind):
    """Under the same seed and actions, the fresh environment shows that state."""

    def regrets(name, **options):
        if kind == "library":
            env = track_regret(make_vec_env("tiny", 3, 5, max_episode_steps=30, **options))
            env.reset()
            return [[info["regret"] for info in env.step(a)[3]] for a in actions]
        options |= {"instance": "tiny", "max_episode_steps": 30}
        if kind == "scalar":
            (env := track_regret(gym.make(name, **options))).reset(seed=5)
            return [env.step(a[0])[4]["regret"] for a in actions[:30]]
        mode = "sync" if kind == "sync" else None
        (env := track_regret(gym.make_vec(name, 3, mode, **options))).reset(seed=5)
        return [env.step(a)[4]["regret"].tolist() for a in actions]

    actions = np.random.default_rng(0).integers(3, size=(70, 3))
    assert regrets(STALE, refresh=2) == regrets(ID)


def test_wrappers_go_around_stale_counts():
    def doubled(env):
        return gym.wrappers.TransformObservation(env, lambda seen: 2 * seen, None)

    def shortest(seen):
        return (seen[:, :2] + seen[:, 2:4]).argmin(axis=1) + 1

    gap = partial(estimate_gap, "tiny", jobs=5000, refresh=0.5)
    assert gap(shortest, wrap=doubled).profit == pytest.approx(gap(shortest).profit)
    by_table = partial(gap, make_policy("pi", "tiny", ties="first"))
    assert by_table(wrap=lambda env: env).profit == pytest.approx(by_table().profit)
    assert by_table(wrap=lambda env: gym.wrappers.DelayObservation(env, 9)) != by_table()


def test_an_estimating_policy_is_exported_with_its_estimate(tmp_path):
    export_policy("pi+estimate", "tiny", tmp_path / "p.json", refresh=0.5)
    agents = load_policy(tmp_path / "p.json", "tiny"), on_estimate("tiny", "pi"), "pi"
    gaps = [estimate_gap("tiny", agent, 5000, refresh=0.5).gap_percent for agent in agents]
    assert gaps[0] == gaps[1] != gaps[2]
    with pytest.raises(ValueError, match=r"only a \.json"):
        export_policy("pi+estimate", "tiny", tmp_path / "p.csv", refresh=0.5)


def test_too_few_refreshes_are_warned_of():
    with pytest.warns(UserWarning, match="refreshes"):
        estimate_gap("tiny", "pi", 2000, refresh=50)


def test_what_does_not_go_with_stale_counts_is_refused():
    with pytest.raises(ValueError, match="give refresh"):
        compare("tiny", ["pi+estimate"])
    with pytest.raises(ValueError, match="5 numbers each"):
        on_estimate("tiny", make_policy("pi", "tiny")).predict([0, 0])


@pytest.mark.parametrize("name", ["pi", "two-choices", "envoy-weighted"])
@pytest.mark.parametrize("refresh", [0, 3])
def test_asking_once_for_each_refresh_is_the_same_as_asking_for_each_job(name, refresh):
    policy = make_policy(name, "tiny")
    agents = policy, lambda seen: policy.probabilities(seen[:, :2])
    for measure in (estimate_gap, simulate):
        ours, asked = (measure("tiny", each, 20_000, refresh=refresh) for each in agents)
        assert (ours.profit, ours.outsourced) == pytest.approx((asked.profit, asked.outsourced))
