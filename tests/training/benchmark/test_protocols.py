import copy
import statistics
from contextlib import suppress

import numpy as np
import pytest
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import VecNormalize

from cloudroute_baselines import evaluate, make_policy, solve
from cloudroute_env import Instance, Node, load_instance
from cloudroute_training import OutOfStepsError
from cloudroute_training.algorithms.certainty_equivalence import Experience, RateEstimate
from cloudroute_training.benchmark.protocol.problem import with_hidden_rates
from cloudroute_training.benchmark.protocol.track import RunSpec, execute
from cloudroute_training.benchmark.tracks import TRACKS

TINY = with_hidden_rates(load_instance("tiny"))


def run(learn, steps=1000, problem=TINY, seed=0):
    track, is_name = TRACKS["offline" if problem.behaviour else "online"], isinstance(learn, str)
    spec = RunSpec(learn if is_name else "mine", problem, seed, steps)
    return execute(track, spec, track.learners.get(learn) if is_name else learn)


def shortest(seen):
    return seen[:, :2].argmin(axis=1) + 1


@pytest.mark.parametrize("name", ["pi", "bs"])
def test_the_regret_of_a_fixed_policy_is_its_exact_gap(name):
    problem = with_hidden_rates(load_instance("base1-dbs"))
    policy = make_policy(name, system := problem.drawn(1).instance, seed=0)

    def play(env, seed):
        envs = env.vector(100, "SameStep")
        seen = envs.reset()[0]
        while env.steps_left:
            seen = envs.step(policy.predict(seen)[0])[0]
        return policy

    found, exact = run(play, 10**6, problem, 1), evaluate(system, name).gap_percent
    assert found["gap_percent"] == pytest.approx(exact, abs=1e-6)
    assert dict(found["regret"])[10**6] / 10**4 / solve(system).profit == pytest.approx(
        exact, rel=0.03
    )


def test_every_step_of_every_environment_is_charged_with_its_own_regret():
    solution, regrets = solve(TINY.drawn(0).instance), []
    values = solution.action_values.reshape(7, 6, 3)

    def play(env, seed):
        envs, rng = env.vector(7, "SameStep", 20), np.random.default_rng(0)
        one, many = env.reset()[0], envs.reset()[0]
        while env.steps_left:
            actions = rng.integers(3, size=8)
            for (x, y), action in zip(np.array([one, *many], int), actions, strict=True):
                regrets.append(values[x, y].max() - values[x, y, action])
            one, many = env.step(actions[0])[0], envs.step(actions[1:])[0]
        return shortest

    steps, recorded = np.transpose(run(play, 2000)["regret"])
    assert (steps[0], steps[-1]) == (100, 2000)
    np.testing.assert_allclose(recorded, np.cumsum(regrets)[steps.astype(int) - 1])


def test_an_agent_that_overruns_is_stopped_and_may_then_hand_in_its_policy():
    def endless(env, seed):
        env.reset()
        while True:
            env.step(1)

    def careful(env, seed):
        with suppress(OutOfStepsError):
            endless(env, seed)
        return shortest

    with pytest.raises(OutOfStepsError, match="1,000 of its 1,000"):
        run(endless)
    assert run(careful)["steps"] == 1000


def test_unused_steps_cost_what_the_final_policy_loses():
    found = run(lambda env, seed: shortest)
    loss = solve(TINY.drawn(0).instance).profit - found["profit"]
    assert (found["steps"], found["regret"][-1]) == (0, [1000, pytest.approx(1000 * loss)])


def test_an_agent_can_neither_see_the_rates_nor_escape_the_count():
    def probe(env, seed):
        envs = env.vector(2)
        assert not any(hasattr(each, "instance") or each.spec.kwargs for each in (env, envs))
        assert "rate" not in str(env.terms)
        env.reset()
        *_, reward, _, _, info = env.step(0)
        assert set(info) == {"elapsed", "abandoned", "outsourced", "action_mask"}
        assert reward == 0.5 - info["abandoned"]
        seen = [env.step(2)[0] for _ in range(20)][-1]
        assert env.reset(seed=1)[0].tolist() == seen.tolist() != [0, 0]
        with pytest.raises(ValueError, match="cannot choose the state"):
            env.reset(options={"state": [0, 0]})
        with pytest.raises(TypeError, match="cannot be copied"):
            copy.deepcopy(env)
        with pytest.raises(ValueError, match="at most 64 more systems"):
            env.vector(63)
        return shortest

    assert run(probe)["steps"] == 21
    with pytest.raises(ValueError, match="not a name"):
        run(lambda env, seed: "optimal")


@pytest.mark.parametrize("scalar", [False, True])
def test_a_model_is_scored_behind_the_wrappers_that_it_learned_with(scalar):
    models = []

    def learn(env, seed):
        model = A2C("MlpPolicy", env if scalar else VecNormalize(env.vec_env(4)), seed=seed)
        models.append(model.learn(env.steps_left))
        return model

    found, (model,) = run(learn, 200), models
    prepare = (lambda seen: seen) if scalar else model.env.normalize_obs
    exact = evaluate(
        TINY.drawn(0).instance, lambda seen: model.predict(prepare(seen), deterministic=True)[0]
    )
    assert found["gap_percent"] == pytest.approx(exact.gap_percent)


def test_a_seed_draws_other_rates_for_the_same_spaces():
    systems = [
        with_hidden_rates(load_instance("base1-dbs")).drawn(seed).instance for seed in (0, 0, 1)
    ]
    assert systems[0] == systems[1] != systems[2]
    assert {system.capacities for system in systems} == {(18, 21, 26)}


def test_a_log_of_the_offline_track_tells_no_rate():
    def look(dataset, seed):
        assert dataset.env_spec is None
        assert not {"behaviour", "targets"} & set(dataset.storage.metadata)
        return shortest

    assert run(look, 2000, with_hidden_rates(TINY.instance, "medium"))["steps"] == 2000


@pytest.mark.parametrize("deadline", ["dbs", "des"])
def test_the_estimates_find_the_rates(deadline):
    system = Instance(900, 70, 0.5, deadline, [Node(2, 200), Node(30, 14)])
    problem, estimates = with_hidden_rates(system), []

    def watch(env, seed):
        envs, estimate = env.vector(500, max_episode_steps=None), RateEstimate(env.terms)
        seen, rng = envs.reset()[0], np.random.default_rng(0)
        while env.steps_left:
            before, actions = seen, rng.integers(1, 3, 500)
            seen, *_, infos = envs.step(actions)
            estimate.add(Experience(before, actions, None, seen, infos))
        estimates.append(estimate.instance())
        return shortest

    def rates(instance):
        own = instance.abandonment_rate, *(node.service_rate for node in instance.nodes)
        return np.array(own) / instance.arrival_rate

    run(watch, 10**6, problem)
    np.testing.assert_allclose(rates(estimates[0]), rates(problem.drawn(0).instance), rtol=0.02)


@pytest.mark.parametrize("name", ["base1-dbs", "hard-des"])
@pytest.mark.slow
def test_the_estimating_learner_beats_pi_after_twenty_thousand_steps(name):
    problem = with_hidden_rates(load_instance(name))
    learner, pi = (
        statistics.median(run(agent, 20_000, problem, seed)["gap_percent"] for seed in range(5))
        for agent in ("estimate-index", "pi")
    )
    assert learner < pi
