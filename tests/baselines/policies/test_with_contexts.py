"""The policies with classes and regimes, and every way of scoring them."""

import itertools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

from cloudroute_baselines import (
    estimate_gap,
    evaluate,
    make_policy,
    optimal_split,
    simulate,
    solve,
    track_regret,
    upper_bound,
)
from cloudroute_baselines.evaluation import drivers as _drivers
from cloudroute_baselines.policies.bernoulli_split import StaticPolicy
from cloudroute_baselines.policies.catalogue import POLICIES
from cloudroute_env import FiniteMDP, JobClass, Regime, TooLargeError, load_instance, make_fleet
from support import ID, scenarios, with_everything

NAMES = [name for name in POLICIES if name not in ("rb", "residual")]
# The gaps, in percent, that an independent implementation found. Its ties go to the first node.
TRIAL = {
    "tiers": (5.22, 1.9, 1.2, 1.9),
    "regions": (4.88, 1.54, 0.83, 0.48),
    "spot": (5.66, 0.37, 0.39, 0.74),
    "outage": (7.06, 3.76, 0.48, 0.48),
    "bursts": (4.33, 1.31, 0.47, 0.85),
    "rush": (3.97, 1.7, 0.78, 0.91),
}


@pytest.mark.parametrize("name", TRIAL)
def test_the_gaps_of_an_independent_implementation(name):
    bs, io, pi, lagrangian = TRIAL[name]
    assert evaluate(name, "bs").gap_percent == pytest.approx(bs, abs=0.02)
    assert evaluate(name, make_policy("io", name, ties="first")).gap_percent == pytest.approx(
        io, abs=0.02
    )
    assert evaluate(name, "pi").gap_percent < pi + 0.1
    assert evaluate(name, "lagrangian").gap_percent < lagrangian + 0.1
    assert evaluate(name, "mean-field").gap_percent < lagrangian + 0.01


@pytest.mark.parametrize("plain", ["tiny", "base1-dbs", "base3-des"])
@pytest.mark.parametrize("name", [name for name in NAMES if name != "generalist"])
def test_alike_classes_and_regimes_give_the_plain_policies(name, plain):
    classes, regimes = [JobClass(share=1), JobClass(share=3)], [Regime(None, 0.3), Regime(None, 2)]
    alike = replace(load_instance(plain), classes=classes, regimes=regimes)
    found, expected = evaluate(alike, name), evaluate(plain, name)
    assert found.profit == pytest.approx(expected.profit, abs=1e-8)
    assert found.outsourced == pytest.approx(expected.outsourced, abs=1e-8)


@given(scenarios())
@settings(max_examples=25)
def test_no_policy_beats_the_optimum_and_no_nearby_split_beats_bs(instance):
    best = solve(instance).profit
    assert all(evaluate(instance, name).profit < best + 2e-9 for name in NAMES)
    bs = make_policy("bs", instance)
    profit = evaluate(instance, bs).profit
    if abs(optimal_split(instance).profit - profit) < 1e-9:  # Else it is for unlimited queues.
        for other in np.random.default_rng(0).dirichlet(
            np.ones(bs.shares.shape[-1]), (5, *bs.shares.shape[:-1])
        ):
            nearby = StaticPolicy("nearby", instance, 0.99 * bs.shares + 0.01 * other, 0)
            assert evaluate(instance, nearby).profit < profit + 1e-9


def test_a_split_has_the_value_of_its_chain():
    instance = with_everything("des")
    bs, split = make_policy("bs", instance), optimal_split(instance)
    by_node, as_a_whole = evaluate(instance, bs), evaluate(instance, bs.probabilities)
    assert [by_node.profit, as_a_whole.profit] == pytest.approx([split.profit] * 2, abs=2e-9)
    for ours, theirs in zip(by_node.classes, as_a_whole.classes, strict=True):
        assert ours[1:] == pytest.approx(theirs[1:], abs=2e-9)
    assert split.rates.sum(axis=2) == pytest.approx(np.outer([4.8, 14.4, 4.8], [0.25, 0.5, 0.25]))


@pytest.mark.parametrize("by_tree", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_a_simulation_meets_the_exact_figures(name, by_tree, monkeypatch):
    monkeypatch.setattr(_drivers, "_QUICK_TABLE", 0 if by_tree else 10**6)
    instance = with_everything("des" if by_tree else "dbs")
    exact, found = evaluate(instance, name), simulate(instance, name, 2_000_000)
    assert abs(found.profit - exact.profit) < 2 * found.ci95 < 0.01
    assert (found.outsourced, found.abandoned) == pytest.approx(
        (exact.outsourced, exact.abandoned), abs=0.003
    )
    for ours, theirs in zip(found.classes, exact.classes, strict=True):
        assert ours.name == theirs.name
        assert ours[1:] == pytest.approx(theirs[1:], abs=0.01)


def test_regret_gives_the_gap():
    instance = with_everything("dbs")
    exact, found = evaluate(instance, "io"), estimate_gap(instance, "io")
    assert abs(found.gap_percent - exact.gap_percent) < 2 * found.ci95 < 0.1
    envs, policy = (
        track_regret(gym.make_vec(ID, 512, instance=instance)),
        make_policy("io", instance, seed=0),
    )
    seen, regrets = envs.reset(seed=0)[0], []
    for _ in range(700):
        seen, *_, infos = envs.step(policy.predict(seen)[0])
        regrets.append(infos["regret"])
    assert np.mean(regrets[100:]) == pytest.approx(solve(instance).profit - exact.profit, rel=0.03)
    env, values = track_regret(gym.make(ID, instance=instance)), solve(instance).action_values
    row = values[FiniteMDP(instance).state_number(env.reset(seed=3)[0])]
    assert env.step(0)[4]["regret"] == pytest.approx(row.max() - row[0])


def test_an_agent_with_memory():
    instance = with_everything("dbs")
    cycle = make_policy("round-robin", instance).cycle.tolist()

    class InTurn:
        def predict(self, seen, state=None, deterministic=True):
            state = 0 if state is None else state + 1
            return np.full(len(seen), cycle[state % len(cycle)]), state

    exact, found = evaluate(instance, "round-robin"), estimate_gap(instance, InTurn(), 60_000)
    assert abs(found.gap_percent - exact.gap_percent) < 2 * found.ci95 < 1.5
    assert found.abandoned == pytest.approx(exact.abandoned, abs=0.01)
    assert found.classes[1][1:] == pytest.approx(exact.classes[1][1:], abs=0.02)


@pytest.mark.slow
def test_a_fleet_that_cannot_be_solved():
    down = Regime("down", 1, speeds=[int(k % 4 > 0) for k in range(14)])
    fleet = replace(
        make_fleet(14), classes=load_instance("rush").classes, regimes=[Regime("up", 4), down]
    )
    profits = {name: simulate(fleet, name, 400_000).profit for name in ("bs", "pi", "lagrangian")}
    assert profits["bs"] < profits["pi"] < upper_bound(fleet)
    assert upper_bound(fleet) > profits["lagrangian"] > 0.99 * upper_bound(fleet)
    with pytest.raises(TooLargeError, match="use lagrangian"):
        make_policy("mean-field", make_fleet(5000))


def test_a_regime_that_the_runs_hardly_meet_is_told_of():
    regimes = [Regime("up", 1e6), Regime("down", 1e4, speeds=[0, 1])]
    with pytest.warns(UserWarning, match="the regime down occurs only about"):
        simulate(replace(load_instance("tiny"), regimes=regimes), "pi", 10_000, warmup=100)


@pytest.mark.parametrize("name", ["rb", "residual"])
def test_what_does_not_apply_is_refused(name):
    with pytest.raises(ValueError, match=r"has classes and regimes: .* use lagrangian"):
        make_policy(name, "rush")


def test_a_policy_for_other_contexts_is_refused():
    for own, other in itertools.permutations(["tiers", "bursts"]):  # They have the same spaces.
        with pytest.raises(ValueError, match=r"it was made for . class"):
            evaluate(other, make_policy("pi", own))
