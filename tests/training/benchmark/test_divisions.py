"""What each division lets an agent know, and agents that try to win without learning."""

import math
from dataclasses import replace
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from cloudroute_baselines import evaluate, make_policy, track_regret
from cloudroute_env import Node, TabularObservation, family_names, load_instance
from cloudroute_training import run_agent
from cloudroute_training.algorithms.certainty_equivalence import estimate_while_acting
from cloudroute_training.algorithms.inferred_model import InferredModel
from cloudroute_training.benchmark.tracks import TRACKS

DRAWS = [f"{family}-{number}" for family in family_names() for number in (1000, 1001, 1002)]


def mean_score(learn, names=DRAWS, **options):
    return math.exp(
        np.mean([math.log(run_agent("unseen", learn, x, **options).score) for x in names])
    )


def shortest(env, seed):
    return lambda seen: seen[:, : env.action_space.n - 1].argmin(axis=1) + 1


def playing(rule, copies, env, seed):
    envs, policy = env.vector(copies, max_episode_steps=None), rule(env, seed)
    seen = envs.reset()[0]
    while env.steps_left >= copies:
        seen = envs.step(policy(seen))[0]
    return policy


def shuffle_of(name):
    (problem,) = TRACKS["unseen"].problems(load_instance(name), {})
    return problem.shuffle(0)


@pytest.mark.parametrize(("track", "name"), [("unseen", "regimes-1000"), ("online", "tiers")])
def test_nothing_that_an_agent_gets_without_a_step_depends_on_the_rates(track, name):
    base = load_instance(name)
    nodes = [
        Node(n.servers + 1, 3 * n.service_rate, top)
        for n, top in zip(base.nodes, base.capacities, strict=True)
    ]
    other = replace(
        base, nodes=nodes, name="other", regimes=base.regimes[::-1], classes=base.classes[::-1]
    )

    def all_it_gets(instance):
        got = []

        def look(env, seed):
            envs = env.vector(env.systems_left)
            for each in (env, envs, envs):
                seen, infos = each.reset()
                got.extend([seen, *infos.values(), each.observation_space.high])
            assert not seen[:, : len(nodes)].any()
            return lambda seen: got.append(seen.copy()) or [0] * len(seen)

        run_agent(track, look, instance, steps=1000)
        return got

    one, two = all_it_gets(base), all_it_gets(other)
    assert len(one) == len(two) > 100
    assert all(map(np.array_equal, one, two))


@pytest.mark.parametrize(
    ("track", "steps", "most"),
    [
        ("unseen", 1000, 64),
        ("unseen", 100_000, 66),
        ("online", 10**6, 666),
        pytest.param("stale", 1000, 2048, marks=pytest.mark.slow),
    ],
)
def test_a_run_has_64_systems_or_one_for_each_1500_steps(track, steps, most):
    def greedy(env, seed):
        env.vector(most - 1), env.another()
        assert env.systems_left == 0
        env.another()

    with pytest.raises(ValueError, match=f"at most {most:,} more systems in all. It has 0"):
        run_agent(track, greedy, "tiny", steps=steps)


@pytest.mark.slow
def test_neither_many_systems_nor_resets_help_a_fixed_rule():
    def resetting(env, seed):
        envs, policy = env.vector(env.systems_left), shortest(env, seed)
        while env.steps_left >= envs.num_envs:
            envs.step(policy(envs.reset(seed=env.steps_left)[0]))
        return policy

    score = partial(mean_score, names=DRAWS[::3])
    few, many = (score(partial(playing, shortest, copies)) for copies in (8, 64))
    assert many == pytest.approx(few, rel=0.03)
    assert score(resetting) == pytest.approx(score(shortest), rel=0.03)


def test_a_policy_with_memory_gets_no_jobs_for_nothing():
    """It outsources its first jobs, as a learner might, and each of them must be charged."""
    jobs = []

    class Patient:
        def predict(self, seen, state=None):
            age = np.zeros(len(seen)) if state is None else state + 1
            jobs.append(len(seen))
            return (age >= 200) * make_policy("optimal", "tiny").predict(seen)[0], age

    found = run_agent("unseen", lambda env, seed: Patient(), "tiny", steps=1000)
    assert sum(jobs) < 100_000 + 10
    assert found.score < 20


def test_the_shortest_queue_is_of_no_use_in_the_model_free_division():
    assert mean_score(shortest, division="model-free") < 1.5 < 3 < mean_score(shortest)


@pytest.mark.parametrize("name", ["uneven-1000", "classes-1000", "replicas-1000"])
def test_a_shuffled_policy_is_scored_and_charged_as_the_policy_that_it_is(name):
    shuffle, policy = shuffle_of(name), make_policy("pi", name, ties="first")
    assert shuffle.actions.tolist() != sorted(
        shuffle.actions
    ) or shuffle.entries.tolist() != sorted(shuffle.entries)

    def told(env, seed):
        def act(seen):
            states = np.rint(seen / shuffle.scales)[:, shuffle.entries.argsort()]
            return shuffle.actions.argsort()[policy.predict(states)[0]]

        return act

    def plain(env, seed):
        return lambda seen: policy.predict(seen)[0]

    hidden = run_agent(
        "unseen", partial(playing, told, 50), name, steps=5000, division="model-free"
    )
    known = run_agent("unseen", partial(playing, plain, 50), name, steps=5000)
    assert hidden.gap_percent == pytest.approx(evaluate(name, policy).gap_percent)
    np.testing.assert_allclose(hidden.regret, known.regret, atol=1e-9)


def test_shuffles_differ_and_hide_the_capacities():
    shuffles = [shuffle_of(f"balanced-{number}") for number in range(1000, 1060)]
    assert {each.actions.argmin() for each in shuffles} == {0, 1, 2, 3}
    assert not any(np.isclose(each.scales, 1).any() for each in shuffles)


def test_the_masks_follow_the_shuffled_actions():
    full = shuffle_of("tiny").actions.tolist().index(1)

    def fill(env, seed):
        env.reset()
        masks = [env.step(full)[4]["action_mask"].tolist() for _ in range(300)]
        assert {mask.index(0) for mask in masks if 0 in mask} == {full}
        assert env.action_masks().tolist() == masks[-1]
        return shortest(env, seed)

    run_agent("unseen", fill, "tiny", division="model-free")


WRAPPED = {
    "none": lambda env: env.vec_env(4),
    "normalised": lambda env: VecNormalize(env.vec_env(4)),
    "tabular": lambda env: DummyVecEnv([lambda: TabularObservation(env)]),
    "Gymnasium's": lambda env: gym.wrappers.RecordEpisodeStatistics(
        gym.wrappers.NormalizeObservation(gym.wrappers.TimeLimit(env, 30))
    ),
}


@pytest.mark.parametrize("division", ["model-free", "default"])
@pytest.mark.parametrize("wrappers", [*WRAPPED, "masks"])
def test_a_model_is_scored_exactly_behind_its_wrappers(wrappers, division):
    def learn(env, seed):
        if wrappers == "masks":
            return MaskablePPO("MlpPolicy", env.vec_env(4), n_steps=16, seed=seed).learn(64)
        return A2C("MlpPolicy", WRAPPED[wrappers](env), seed=seed).learn(100)

    found, shuffle = run_agent("unseen", learn, "tiny", division=division), shuffle_of("tiny")
    model, is_shuffled = found.policy, division == "model-free"
    order = shuffle.actions if is_shuffled else np.arange(3)

    def by_hand(states):
        seen, more = states[:, shuffle.entries] * shuffle.scales if is_shuffled else states, {}
        if wrappers == "masks":
            more["action_masks"] = np.insert(states < [6, 5], 0, True, axis=1)[:, order]
        elif wrappers == "normalised":
            seen = model.env.normalize_obs(seen)
        elif wrappers == "tabular":
            seen = np.array(list(map(model.env.envs[0].observation, seen)))
        elif wrappers != "none":
            statistics = model.env.envs[0].get_wrapper_attr("obs_rms")
            seen = (seen - statistics.mean) / np.sqrt(statistics.var + 1e-8)
        return order[model.predict(seen, deterministic=True, **more)[0]]

    (problem,) = TRACKS["unseen"].problems(load_instance("tiny"), {})
    assert found.gap_percent == pytest.approx(evaluate(problem.instance, by_hand).gap_percent)


@pytest.mark.slow
@pytest.mark.parametrize("memory", ["frames", "state", "calls"])
def test_an_agent_with_memory_is_run_behind_the_shuffle(memory):
    shuffle, turns = shuffle_of("tiny"), []
    own = shuffle.actions.argsort()

    def rule(seen):
        return own[np.rint(seen / shuffle.scales)[:, shuffle.entries.argsort()].argmin(axis=1) + 1]

    class Recurrent:
        def predict(self, seen, state=None):
            return rule(seen), 0

    class Stacked(A2C):
        def predict(self, seen, state=None, episode_start=None, deterministic=False):
            return rule(seen[:, -2:]), None

    def seldom(seen):
        turns.append(1)
        return rule(seen) if len(turns) > 128 else own[[0] * len(seen)]

    def learn(env, seed):
        if memory == "frames":
            return Stacked("MlpPolicy", VecFrameStack(env.vec_env(2), 2))
        return Recurrent() if memory == "state" else seldom

    found = run_agent("unseen", learn, "tiny", division="model-free")
    right = evaluate("tiny", lambda seen: seen.argmin(axis=1) + 1).gap_percent
    assert found.gap_percent == pytest.approx(right, rel=0.05)
    assert found.gap_percent != pytest.approx(right, rel=1e-6)


def test_a_tracks_environments_are_as_gymnasium_expects():
    def learn(env, seed):
        envs = gym.wrappers.vector.NormalizeObservation(env.vector(2, max_episode_steps=7))
        framed = gym.wrappers.FrameStackObservation(env.another(), 3)
        assert (framed.spec.max_episode_steps, envs.spec.max_episode_steps) == (1000, 7)
        for each in (envs, framed):
            each.reset()
            samples.append([each.action_space.sample() for _ in range(20)])
            each.step(samples[-1][0])
        with pytest.raises(ValueError, match="regret is known only"):
            track_regret(env)
        return shortest(env, seed)

    samples = []
    for seed in (0, 0, 1):
        run_agent("unseen", learn, "tiny", seed)
    assert str(samples[:2]) == str(samples[2:4]) != str(samples[4:])


@pytest.mark.parametrize("name", ["overloaded-1001", "classes-1000", "regimes-1000", "regions"])
def test_the_model_is_inferred_from_observations_and_rewards(name):
    truth, found = load_instance(name), []

    def watch(env, seed):
        model = InferredModel(env, parsimony=0, slack=0, bonus=0)
        estimate_while_acting(
            model, partial(make_policy, "random"), env, seed, env.steps_left, 1000
        )
        found.append(model.instance())
        return make_policy("optimal", found[0])

    assert run_agent("unseen", watch, truth).gap_percent < 0.05
    (found,) = found
    assert (found.deadline, len(found.regimes)) == (truth.deadline, len(truth.regimes))
    assert [node.servers for node in found.nodes] == [node.servers for node in truth.nodes]
    assert [c.price for c in found.classes] == pytest.approx(
        [c.price for c in truth.classes] or [1]
    )
    rates = (np.array([n.service_rate for n in x.nodes]) / x.arrival_rate for x in (found, truth))
    if not truth.regimes:
        np.testing.assert_allclose(*rates, rtol=0.05)
