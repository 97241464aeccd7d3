"""The causes, the critic's figures and the findings, for agents that are functions."""

import pickle
import runpy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from cloudroute_baselines import diagnose, evaluate, make_policy, policy_values, solve
from cloudroute_env import FiniteMDP, TooLargeError, load_instance
from support import FLEETS, ROOT, instances, scenarios, with_everything

PLANTED = runpy.run_path(ROOT / "examples" / "planted_faults.py")
FIRST_FINDINGS = [
    "nothing",
    "discount",
    "exploration",
    "time_limit",
    "reward_timing",
    "target_network",
    "coverage",
]


def lookup(instance, table):
    mdp = FiniteMDP(instance)
    return lambda seen: table[mdp.state_number(seen)]


def epsilon_greedy(instance, policy, epsilon):
    table = policy.probabilities(FiniteMDP(instance).states)
    return lookup(instance, (1 - epsilon) * table + epsilon / table.shape[1])


def gap(instance, agent):
    return evaluate(instance, agent).gap_percent


@settings(max_examples=15)
@given(instances(2) | scenarios(2))
def test_the_causes_add_up_and_each_is_what_mending_it_gains(instance):
    mdp, rng = FiniteMDP(instance), np.random.default_rng(0)
    table = rng.dirichlet(np.ones(mdp.num_actions), mdp.num_states)
    agent, visits = lookup(instance, table), rng.integers(60, size=mdp.num_states)
    found = diagnose(instance, agent, discount=0.9, reward="realized", visits=visits)
    whole, greedy = gap(instance, agent), gap(instance, lookup(instance, table.argmax(axis=1)))
    best = gap(instance, solve(instance, discount=0.9, reward="realized").policy)
    assert (found.gap_percent, sum(found.causes.values())) == pytest.approx([whole] * 2, abs=1e-5)
    assert found.causes["exploration"] == pytest.approx(whole - greedy, abs=1e-5)
    assert found.causes["discount"] == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("instance", ["tiny", with_everything("dbs")], ids=["plain", "mixed"])
def test_wrong_actions_count_where_they_are_taken(instance):
    states, best = FiniteMDP(instance).states, solve(instance).policy.actions
    agent = lookup(instance, np.where(states[:, 0] == 1, 0, best))
    for is_rare, cause in (
        (states[:, 0] == 1, "rare_states"),
        (states[:, 0] == 0, "common_states"),
    ):
        found = diagnose(instance, agent, visits=np.where(is_rare, 19, 20))
        assert found.causes[cause] == pytest.approx(gap(instance, agent), abs=1e-6)
        assert found.causes[cause] > 1


def test_visits_may_be_the_observations_of_training():
    seen = np.zeros((5, 4, 2))
    found = diagnose("tiny", "io", visits=seen)
    assert found.coverage == pytest.approx(policy_values("tiny", "optimal").occupancy[0], abs=1e-5)
    assert diagnose("tiny", "io", visits=seen[1:]).coverage == 0


def test_an_even_choice_is_exploration_but_not_in_states_that_were_never_met():
    for visits, cause in ((100, "exploration"), (0, "rare_states")):
        found = diagnose(with_everything("des"), "random", visits=np.full(378, visits))
        assert found.causes[cause] == pytest.approx(found.gap_percent, abs=1e-4)


@pytest.mark.parametrize("reward", ["expected", "realized"])
@pytest.mark.parametrize("kind", ["state_values", "action_values"])
def test_the_exact_critic_has_no_error_and_a_shifted_one_only_a_bias(kind, reward):
    instance = with_everything("dbs")
    instance = replace(instance, classes=[replace(each, price=2) for each in instance.classes])
    criterion = {"discount": 0.95, "reward": reward}
    policy = solve(instance, **criterion).policy
    agent = epsilon_greedy(instance, policy, 0.2)
    exact = getattr(
        policy_values(instance, agent if kind == "state_values" else policy, **criterion), kind
    )
    critic = diagnose(instance, agent, critic=lookup(instance, exact), **criterion).critic
    assert (critic.bias, critic.error, critic.gap_error) == pytest.approx([0, 0, 0], abs=1e-3)
    assert (critic.horizon, critic.reward_weight) == pytest.approx((20, 1), abs=0.2)
    shifted = {"critic": lookup(instance, exact + 3), **criterion}
    critic = diagnose(instance, agent, **shifted).critic
    assert (critic.bias, critic.error) == pytest.approx((3, 0), abs=1e-3)
    assert critic.overestimation == (None if kind == "state_values" else pytest.approx(3, abs=1e-3))
    assert diagnose(instance, agent, centred=True, **shifted).critic.bias is None


@pytest.mark.slow
def test_the_figures_of_a_noisy_critic_are_those_of_the_whole_grid():
    """`diagnose` works on a part of the states."""
    instance, policy = load_instance("base1-dbs"), make_policy("pi", "base1-dbs")
    exact, states = policy_values(instance, policy, discount=0.99), FiniteMDP(instance).states
    noise = np.random.default_rng(0).normal(0, 0.05, exact.action_values.shape)
    known = {"discount": 0.99, "visits": np.full(len(states), 20)}
    critic = diagnose(
        instance, policy, critic=lookup(instance, exact.action_values + noise), **known
    ).critic
    ordered = np.sort(exact.action_values, axis=1)
    assert critic.action_gap == pytest.approx(exact.occupancy @ np.diff(ordered)[:, -1], rel=0.01)
    assert critic.error == pytest.approx(0.05, rel=0.05)
    assert critic.gap_error == pytest.approx(0.05 * 2 / np.sqrt(np.pi), rel=0.1)
    highest = (exact.action_values + noise).max(axis=1) - exact.state_values
    assert critic.overestimation == pytest.approx(exact.occupancy @ highest, rel=0.01)


def test_values_that_are_too_low_name_both_suspects_unless_one_is_known():
    short = solve("tiny", discount=0.8)
    known = {"discount": 0.999, "critic": lookup("tiny", short.action_values)}
    text = diagnose("tiny", short.policy, **known).findings["short_horizon"]
    assert "bootstrap at a time limit or its target network is stale" in text
    assert list(diagnose("tiny", short.policy, time_limit=5, **known).findings) == ["time_limit"]
    ruled_out = diagnose("tiny", short.policy, time_limit=10**5, target_updates=10**5, **known)
    assert "has not converged" in ruled_out.findings["short_horizon"]


def test_a_sound_policy_with_a_wrong_critic_is_told_both():
    values = 2 * policy_values("tiny", "optimal", discount=0.999).state_values
    found = diagnose("tiny", "optimal", discount=0.999, critic=lookup("tiny", values))
    assert found.findings["overestimation"].startswith("Nothing is wrong with the policy")


@pytest.mark.parametrize("instance", ["tiny", "rush", FLEETS["six"]], ids=["tiny", "rush", "six"])
@pytest.mark.slow
def test_nothing_is_wrong_with_the_optimal_policy(instance):
    found = pickle.loads(pickle.dumps(diagnose(instance, "optimal")))
    assert list(found.findings) == ["nothing"]
    assert list(found.causes.values()) == pytest.approx([0] * 4, abs=1e-4)


@pytest.mark.parametrize("instance", ["tiny", "overloaded-2000"])
@pytest.mark.slow
def test_the_first_finding_names_each_planted_fault(instance):
    settings = [PLANTED["SOUND"] | changes for changes in PLANTED["FAULTS"].values()]
    firsts = [next(iter(PLANTED["diagnosed"](instance, **each).findings)) for each in settings]
    assert firsts == FIRST_FINDINGS


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agent": "round-robin"}, "takes the nodes in turn"),
        ({"agent": lambda seen: np.random.default_rng().integers(3, size=len(seen))}, "memory"),
        ({"discount": 1.5}, "discount"),
        ({"reward": "sampled"}, "reward"),
        ({"critic": np.zeros(42)}, "critic must be a function"),
        ({"critic": lambda seen: np.zeros((len(seen), 2))}, r"action values of shape \(\d+, 3\)"),
        ({"critic": lambda seen: np.full(len(seen), np.nan)}, "diverged"),
        ({"visits": np.ones(41)}, "a count for each of the 42 states"),
        ({"visits": [[0.5, 0.1]]}, "visits"),
        ({"time_limit": 0}, "time_limit"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        diagnose("tiny", **{"agent": "pi"} | arguments)


@pytest.mark.parametrize("instance", ["fleet10-dbs", "replicas64"])
def test_a_system_that_is_too_large_is_refused(instance):
    with pytest.raises(TooLargeError, match="for diagnose; use evaluate, estimate_gap"):
        diagnose(instance, "pi")


def test_a_critic_without_exact_values_is_left_out_and_the_causes_stay():
    known = {"discount": 0.9, "reward": "realized", "critic": lambda seen: seen[:, 0]}
    found = diagnose(with_everything("dbs"), "io", **known)
    assert found.critic is None
    assert "unequal prices" in found.notes[0]
    assert sum(found.causes.values()) == pytest.approx(gap(with_everything("dbs"), "io"), abs=1e-6)
