from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

from cloudroute_baselines import evaluate, expected_return, make_policy, solve, target_policies
from cloudroute_env import FiniteMDP, Instance, Node
from support import ID, instances, scenarios, with_everything


def test_one_server_without_a_queue_has_a_closed_form():
    """The next job finds the server free with the chance μ / (λ + μ), whatever this one found."""
    instance, free = Instance(3, 1, 0.4, "dbs", [Node(1, 2, 1)]), 2 / 5
    later = free + (1 - free) * 0.6
    assert expected_return(instance, "jsq", 0.9) == pytest.approx(1 + 9 * later, abs=1e-8)
    assert expected_return(instance, "jsq", horizon=7) == pytest.approx(1 + 6 * later, abs=1e-8)
    assert expected_return(instance, "jsq", 0, states=[[0], [1]]) == pytest.approx([1, 0.6])


@settings(max_examples=15)
@given(instances(2) | scenarios(2))
def test_a_distant_job_earns_the_long_run_profit(instance):
    first, second = (expected_return(instance, "random", horizon=n) for n in (10**5, 10**5 + 1))
    assert second - first == pytest.approx(evaluate(instance, "random").profit, abs=1e-7)


def test_the_discounted_optimum_has_the_values_that_the_solver_finds():
    solution = solve("tiny", discount=0.9)
    values = expected_return("tiny", solution.policy, 0.9, states=FiniteMDP("tiny").states)
    assert values == pytest.approx(solution.action_values.max(axis=1), abs=1e-6)


@pytest.mark.parametrize("deadline", ["dbs", "des"])
@pytest.mark.parametrize("reward", ["expected", "realized"])
def test_it_is_the_mean_of_the_environments_returns(deadline, reward):
    instance = with_everything(deadline)
    if reward == "realized":
        instance = replace(instance, classes=[replace(c, price=3) for c in instance.classes])
    policy, envs = (
        make_policy("random", instance, seed=0),
        gym.make_vec(ID, 50_000, instance=instance, reward=reward),
    )
    seen, returns = envs.reset(seed=0)[0], 0
    for step in range(12):
        seen, rewards, *_ = envs.step(policy.predict(seen)[0])
        returns += 0.95**step * rewards
    exact = expected_return(instance, policy, 0.95, 12, reward=reward)
    assert returns.mean() == pytest.approx(exact, abs=4 * returns.std() / np.sqrt(len(returns)))


def test_the_behaviours_rise_in_quality():
    policies = target_policies("base1-dbs")
    gaps = [evaluate("base1-dbs", policies[name]).gap_percent for name in list(policies)[:4]]
    assert gaps == sorted(gaps, reverse=True)


def test_a_return_that_is_endless_or_unknown_is_refused():
    with pytest.raises(ValueError, match="horizon"):
        expected_return("tiny", "pi")
    with pytest.raises(ValueError, match="unequal prices"):
        expected_return("tiers", "pi", 0.9, reward="realized")
    with pytest.raises(ValueError, match="states"):
        expected_return("fleet10-dbs", "pi", 0.9)
