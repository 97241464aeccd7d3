"""A researcher's own `Policy` or `IndexPolicy` gets the checks that any other agent gets."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cloudroute_baselines import (
    IndexPolicy,
    Policy,
    compare,
    estimate_gap,
    evaluate,
    load_policy,
    make_policy,
    simulate,
    solve,
)
from cloudroute_env import FiniteMDP, load_instance
from cloudroute_training import export_policy
from support import dense_occupancy, instances, round_robin_profit, with_everything

LEVELS = [range(6), range(5)]
each_method = pytest.mark.parametrize("method", ["action_probabilities", "probabilities"])
each_base = pytest.mark.parametrize("base", [Policy, IndexPolicy])


def subclass(base, method, rule):
    kind = type("Mine", (base,), {method: lambda self, states: rule(np.atleast_2d(states))})
    return kind("mine", "tiny") if base is Policy else kind("tiny", LEVELS, 99)


@each_base
@each_method
def test_a_subclass_is_scored_by_its_own_rule(base, method):
    def longest(states):
        return np.eye(3)[1 + states.argmax(axis=1)]

    mine = subclass(base, method, longest)
    assert evaluate("tiny", mine) == evaluate("tiny", longest)
    assert simulate("tiny", mine, 2000) == simulate("tiny", longest, 2000)
    assert mine.predict([[3, 0], [0, 1]])[0].tolist() == [1, 2]


@each_base
@each_method
def test_a_subclass_with_memory_is_not_called_exact(base, method):
    turns = itertools.cycle([1, 2])
    mine = subclass(base, method, lambda states: np.eye(3)[[next(turns) for _ in states]])
    with pytest.raises(ValueError, match=r"memory.*estimate_gap"):
        evaluate("tiny", mine)
    found, best = estimate_gap("tiny", mine, 4000), solve("tiny").profit
    truth = 100 * (1 - round_robin_profit(load_instance("tiny")) / best)
    assert abs(found.gap_percent - truth) < 2 * found.ci95 < 2


@each_base
@each_method
@pytest.mark.parametrize("row", [[-0.2, 0.6, 0.6], [1, 1, 1], [np.nan, 0, 1], [0.5, 0.5]])
def test_a_subclass_must_give_probabilities(base, method, row):
    mine = subclass(base, method, lambda states: np.tile(row, (len(states), 1)))
    for use in (evaluate, simulate, estimate_gap):
        with pytest.raises(ValueError, match="probabilities"):
            use("tiny", mine)


@pytest.mark.parametrize("methods", [{}, {"predict": lambda self, seen, **_: (0, None)}])
def test_a_subclass_without_a_rule_is_told_what_to_override(methods):
    with pytest.raises(TypeError, match="override action_probabilities"):
        type("Mine", (Policy,), methods)("mine", "tiny")


@given(instances(), st.integers(0, 999), st.none() | st.floats(-1, 4))
def test_an_index_policy_takes_the_lowest_index_below_the_threshold(instance, seed, threshold):
    rng, mdp = np.random.default_rng(seed), FiniteMDP(instance)
    indices = [rng.integers(-2, 8, top) / 4 + 0.013 for top in instance.capacities]
    limit = instance.outsourcing_cost if threshold is None else threshold
    offers = np.transpose([np.append(x, np.inf)[mdp.states[:, k]] for k, x in enumerate(indices)])
    chosen = (offers == offers.min(axis=1, keepdims=True)) & (offers < limit)
    chances = np.column_stack([~chosen.any(axis=1), chosen]).astype(float)
    chances /= chances.sum(axis=1, keepdims=True)
    policy = IndexPolicy(instance, indices, threshold)
    np.testing.assert_allclose(policy.probabilities(mdp.states), chances)
    profit = dense_occupancy(instance, chances) @ (chances * mdp.rewards).sum(axis=1)
    assert evaluate(instance, policy).profit == pytest.approx(profit, abs=1e-8)


@pytest.mark.parametrize("instance", ["base1-des", with_everything("dbs")], ids=["plain", "mixed"])
def test_our_own_indices_give_our_own_policy(instance, tmp_path):
    mine = IndexPolicy(instance, make_policy("pi", instance).indices, name="mine")
    result = compare(instance, ["pi", mine])
    assert (result["mine"].profit, result["mine"].method) == (result["pi"].profit, "exact")
    export_policy(mine, instance, tmp_path / "mine.csv")
    assert evaluate(instance, load_policy(tmp_path / "mine.csv", instance)) == evaluate(
        instance, "pi"
    )


@pytest.mark.parametrize("unit", [1e-14, 1, 1e14])
def test_the_unit_of_the_indices_changes_nothing(unit):
    indices = [unit * np.arange(9) for _ in LEVELS]
    mine = IndexPolicy("tiny", indices, np.inf)
    assert evaluate("tiny", mine) == evaluate("tiny", IndexPolicy("tiny", LEVELS, 99))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([LEVELS[:1]], "each of the 2 nodes"),
        ([[range(6), range(4)]], "node 2 needs an index for each job count from 0 to 4"),
        ([[range(6), [np.nan] * 5]], "NaN"),
        ([[range(6), "abcde"]], "must be numbers"),
        ([[1, 2]], "a list by job count"),
        ([LEVELS, [1, 2]], "threshold must be one number"),
    ],
)
def test_bad_indices_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        IndexPolicy("tiny", *arguments)
