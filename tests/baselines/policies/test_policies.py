from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given

from cloudroute_baselines import evaluate, make_policy, optimal_split, solve
from cloudroute_env import Instance, Node
from support import instances

TRIPLE = Instance(5, 0.5, 0.5, "dbs", [Node(2, 1, 4), Node(2, 3, 4), Node(2, 2, 4)])


@pytest.mark.parametrize(
    ("ties", "expected"),
    [("share", [0, 1 / 3, 1 / 3, 1 / 3]), ("first", [0, 1, 0, 0]), ("fastest", [0, 0, 1, 0])],
)
def test_tie_rules(ties, expected):
    assert make_policy("rb", TRIPLE, ties=ties).probabilities([[0, 1, 0]])[0] == pytest.approx(
        expected
    )


def test_ties_stay_random_when_deterministic_is_asked():
    actions, state = make_policy("io", TRIPLE, seed=0).predict(
        np.zeros((3000, 3)), deterministic=True
    )
    assert state is None
    assert np.bincount(actions) == pytest.approx([0, 1000, 1000, 1000], abs=90)


def test_an_index_equal_to_the_cost_outsources():
    policy = make_policy("io", Instance(1, 1, 0.5, "dbs", [Node(1, 1, 3)]))
    assert policy.indices[0][1] == 0.5
    assert policy.predict([[0], [1]])[0].tolist() == [1, 0]


def test_jsq_passes_over_full_nodes():
    actions, _ = make_policy("jsq", "tiny").predict([[2, 3], [6, 4], [5, 5], [6, 5]])
    assert actions.tolist() == [1, 2, 1, 0]


def test_one_observation_gives_one_action():
    assert make_policy("pi", "tiny").predict(np.zeros(2, np.float32))[0].shape == ()


@pytest.mark.parametrize("observation", [[0, 0, 0], [[9, 0]], [[-1, 0]]])
def test_foreign_observations_are_refused(observation):
    with pytest.raises(ValueError, match="observation"):
        make_policy("pi", "tiny").predict(observation)


@pytest.mark.parametrize("deadline", ["dbs", "des"])
@pytest.mark.parametrize("arrival_rate", [0.01, 3000, 8000, 1e6])
@pytest.mark.parametrize("name", ["io", "pi", "rb"])
def test_indices_stay_monotone_and_bounded_at_scale(name, arrival_rate, deadline):
    nodes = [Node(5000, 1, 12_000), Node(1500, 2, 9000)]
    for index in make_policy(name, Instance(arrival_rate, 0.05, 0.6, deadline, nodes)).indices:
        assert np.all(np.diff(index) >= 0)
        assert 0 <= index[0] < index[-1] <= 1


def test_indices_at_scale_against_the_plain_recursions_in_long_arithmetic():
    servers, size, rate, theta = 1000, 3000, 1010, Decimal("0.25")
    instance = Instance(rate, float(theta), 1, "dbs", [Node(servers, 1, size)])
    with localcontext(prec=400):
        loss = [theta * max(i - servers, 0) for i in range(6000)]
        death = [min(i, servers) + loss[i] for i in range(6000)]
        weights = [Decimal(1)]
        for i in range(1, 6000):
            weights.append(weights[-1] * rate / death[i])
        mean = sum(w * lost for w, lost in zip(weights, loss, strict=True)) / sum(weights)
        pi, rb = [0], []
        summed = above = below = 0
        for i in range(size):
            pi.append((mean - loss[i] + death[i] * pi[-1]) / rate)
            summed += weights[i]
            above += (loss[i + 1] - loss[i]) * summed
            below += (death[i + 1] - death[i]) * summed
            rb.append(above / below)
    for name, expected in (("pi", pi[1:]), ("rb", rb)):
        found = make_policy(name, instance).indices[0]
        assert found == pytest.approx(np.array(expected, float), abs=1e-11)


@given(instances(most_nodes=1))
def test_the_whittle_policy_is_optimal_for_one_node(instance):
    assert evaluate(instance, "rb").profit == pytest.approx(solve(instance).profit, abs=2e-9)


@pytest.mark.parametrize("deadline", ["dbs", "des"])
@pytest.mark.parametrize("cost", [0, 0.3, 1])
@pytest.mark.parametrize("arrival_rate", [1e-3, 50, 5000])
def test_a_split_accounts_for_every_job(arrival_rate, cost, deadline):
    nodes = [Node(100, 1), Node(100, 1), Node(1, 0.1)]
    split = optimal_split(Instance(arrival_rate, 0.2, cost, deadline, nodes))
    assert split.rates.min() >= 0
    assert split.rates.sum() == pytest.approx(arrival_rate, rel=1e-12)
    assert split.rates[1] == split.rates[2]
    assert 1 - cost - 1e-12 <= split.profit <= 1


def test_a_node_too_slow_for_its_deadlines_gets_nothing_and_pi_is_io_there():
    instance = Instance(5, 1, 0.3, "des", [Node(2, 10), Node(4, 0.5, 9)])
    assert optimal_split(instance).rates[2] == 0
    assert make_policy("pi", instance).indices[1] == pytest.approx(
        make_policy("io", instance).indices[1]
    )
