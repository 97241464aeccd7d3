import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cloudroute_baselines import evaluate, make_policy, simulate
from cloudroute_baselines.evaluation import drivers as _drivers
from cloudroute_baselines.policies.catalogue import RULES_IN_USE
from cloudroute_env import FiniteMDP, make_fleet
from support import dense_occupancy, instances


@given(instances(), st.integers(0, 100), st.booleans())
def test_any_randomised_policy_against_dense_algebra(instance, seed, pure):
    mdp = FiniteMDP(instance)
    table = np.random.default_rng(seed).dirichlet(np.ones(mdp.num_actions), mdp.num_states)
    if pure:
        table = np.eye(mdp.num_actions)[table.argmax(axis=1)]
    occupancy = dense_occupancy(instance, table)
    sheltered = [node.servers * (instance.deadline == "dbs") for node in instance.nodes]
    losses = instance.abandonment_rate * np.maximum(mdp.states - sheltered, 0).sum(axis=1)

    found = evaluate(instance, lambda seen: table[mdp.state_number(seen)])
    assert found.profit == pytest.approx(occupancy @ (table * mdp.rewards).sum(axis=1), abs=1e-9)
    assert found.abandoned == pytest.approx(occupancy @ losses / instance.arrival_rate, abs=1e-9)
    assert found.gap_percent >= 0


def test_outsourcing_everything():
    found = evaluate("base1-dbs", lambda seen: np.zeros(len(seen), int))
    assert (found.profit, found.outsourced, found.abandoned) == pytest.approx((0.8, 1, 0))
    assert found.gap_percent == pytest.approx(100 * (1 - 0.8 / 0.9750347019))


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (lambda seen: np.full(len(seen), 3), "action 3"),
        (lambda seen: np.full(len(seen), 0.5), "action 0.5"),
        (lambda seen: np.ones((len(seen), 3)), "sum to 1"),
        (lambda seen: np.full((len(seen), 3), np.nan), "sum to 1"),
        (lambda seen: 1, "shape"),
        (42, "agent must be"),
        ("pii", "did you mean 'pi'"),
    ],
)
@pytest.mark.parametrize("function", [evaluate, simulate])
def test_a_broken_agent_is_named(function, agent, message):
    with pytest.raises(ValueError, match=message):
        function("tiny", agent)


@pytest.mark.parametrize("other", ["tiny", "base2-dbs"])
def test_a_policy_for_other_spaces_is_refused(other):
    with pytest.raises(ValueError, match="does not fit base1-dbs"):
        evaluate("base1-dbs", make_policy("pi", other))


@pytest.mark.parametrize(
    "name", ["optimal", "bs", "io", "pi", "rb", "jsq", "random", *RULES_IN_USE]
)
def test_simulation_matches_the_exact_values(name):
    policy = make_policy(name, "base2-des")
    found, exact = simulate("base2-des", policy, 2_000_000), evaluate("base2-des", policy)
    assert abs(found.profit - exact.profit) < 2 * found.ci95 < 2e-3
    assert (found.outsourced, found.abandoned) == pytest.approx(
        (exact.outsourced, exact.abandoned), abs=4e-3
    )


def test_intervals_cover_the_exact_value_95_times_in_100():
    policy = make_policy("pi", "tiny")
    exact = evaluate("tiny", policy).profit
    runs = [simulate("tiny", policy, 20_000, seed) for seed in range(200)]
    assert 181 <= sum(abs(run.profit - exact) <= run.ci95 for run in runs) <= 197


def test_without_the_warm_up_short_runs_are_biased():
    exact = evaluate("hard-dbs", "io").profit
    warm, cold = (simulate("hard-dbs", "io", 4000, warmup=warmup) for warmup in (None, 0))
    assert abs(warm.profit - exact) < 2 * warm.ci95
    assert abs(cold.profit - exact) > 2 * cold.ci95


def test_common_random_numbers_sharpen_differences():
    pi, rb, other = (simulate("base1-dbs", *how) for how in [("pi",), ("rb",), ("rb", 10**6, 1)])
    assert np.std(pi.runs - rb.runs) < 0.5 * np.std(pi.runs - other.runs)


@pytest.mark.parametrize("name", ["io", "bs"])
def test_every_way_of_running_a_policy_gives_the_same_runs(name, monkeypatch):
    policy = make_policy(name, "base1-dbs")
    compiled = simulate("base1-dbs", policy, 10_000, warmup=50)
    assert simulate("base1-dbs", policy.probabilities, 10_000, warmup=50) == compiled
    monkeypatch.setattr(_drivers, "_QUICK_TABLE", 0)
    assert simulate("base1-dbs", policy, 10_000, warmup=50) == compiled
    monkeypatch.setattr(_drivers, "_MAX_TABLE", 0)
    asked = simulate("base1-dbs", policy.probabilities, 10_000, warmup=50)
    assert asked.runs == pytest.approx(compiled.runs, abs=1e-12)


def test_the_tournament_tree_agrees_with_a_scan_on_a_fleet():
    fleet = make_fleet(37)
    policy = make_policy("rb", fleet)
    tree, scan = (simulate(fleet, p, 40_000, warmup=0) for p in (policy, policy.probabilities))
    assert tree.runs == pytest.approx(scan.runs, abs=1e-12)
