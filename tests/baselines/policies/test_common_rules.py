import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

from cloudroute_baselines import compare, evaluate, load_study, make_policy, run_study, simulate
from cloudroute_baselines.policies.catalogue import RULES_IN_USE
from cloudroute_env import FiniteMDP, Instance, Node, make_fleet
from support import SLOW_POOL, instances, round_robin_profit

UNEVEN = Instance(9, 0.5, 0.4, "dbs", [Node(1, 6, 5), Node(3, 1, 6), Node(2, 0.5, 3)])


def test_least_request_and_shortest_delay_by_hand():
    # The weights are 6, 3 and 1, so (2, 0, 0) has 3/6, 1/3 and 1/1 jobs for each unit of weight.
    # Its delays are 3/6, 1 and 2. With 3 jobs at the second node, a job waits 1/3 and takes 1.
    states = [[2, 0, 0], [5, 3, 1], [4, 1, 0], [5, 6, 3]]
    assert make_policy("least-request", UNEVEN).predict(states)[0].tolist() == [2, 2, 2, 0]
    assert make_policy("shortest-delay", UNEVEN).predict(states)[0].tolist() == [1, 2, 1, 0]


@given(instances())
def test_two_choices_against_every_pair_of_draws(instance):
    states = FiniteMDP(instance).states
    weights = np.array([node.servers * node.service_rate for node in instance.nodes])
    loads = np.where(states < instance.capacities, (states + 1) / weights, np.inf)
    expected = np.zeros((len(states), len(weights) + 1))
    for a, b in itertools.product(range(len(weights)), repeat=2):
        better = np.where(loads[:, b] < loads[:, a] - 1e-13, b, a)
        actions = np.where(np.isinf(loads[:, [a, b]].min(axis=1)), 0, better + 1)
        expected[np.arange(len(states)), actions] += weights[a] * weights[b] / weights.sum() ** 2
    assert make_policy("two-choices", instance).probabilities(states) == pytest.approx(expected)


def test_round_robin_keeps_its_turn_in_a_plain_loop():
    policy = make_policy("round-robin", UNEVEN)
    actions = [int(policy.predict([0, 0, 0])[0]) for _ in range(20)]
    assert Counter(actions[:10]) == {1: 6, 2: 3, 3: 1}
    assert actions[10:] == actions[:10]
    assert max(len(list(run)) for _, run in itertools.groupby(actions)) == 2


@pytest.mark.parametrize("deadline", ["dbs", "des"])
@pytest.mark.parametrize("rate", [0.1, 5, 400])
def test_round_robin_against_dense_algebra(deadline, rate):
    instance = Instance(rate, 0.5, 0.4, deadline, [Node(1, 2, 4), Node(2, 1, 5), Node(4, 0.5, 4)])
    assert evaluate(instance, "round-robin").profit == pytest.approx(
        round_robin_profit(instance), abs=1e-10
    )


def test_round_robin_over_many_servers_matches_its_simulation():
    instance = Instance(4200, 30, 0.3, "dbs", [Node(43, 12), Node(307, 12)])
    found = simulate(instance, "round-robin", 4_000_000)
    assert abs(found.profit - evaluate(instance, "round-robin").profit) < 2 * found.ci95 < 2e-3


@pytest.mark.parametrize("name", RULES_IN_USE)
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_changes_nothing(name, unit):
    nodes = [replace(node, service_rate=node.service_rate * unit) for node in UNEVEN.nodes]
    other = Instance(9 * unit, 0.5 * unit, 0.4, "dbs", nodes)
    assert evaluate(other, name).profit == pytest.approx(evaluate(UNEVEN, name).profit, abs=1e-9)


def test_all_of_them_are_compared_exactly_and_on_a_fleet():
    exact, fleet = compare(UNEVEN, "all"), compare(make_fleet(40), "all", jobs=100_000)
    assert {exact[name].method for name in RULES_IN_USE} == {"exact"}
    assert all(0.9 < fleet[name].profit < fleet["residual"].profit for name in RULES_IN_USE)


def test_a_study_keeps_their_names(tmp_path):
    grid = {
        "mu1": 2,
        "load": 1,
        "abandonment_rate": 0.5,
        "outsourcing_cost": 0.3,
        "servers": [2, 3],
        "capacity": 9,
    }
    run_study(tmp_path, grid, policies=RULES_IN_USE, workers=1)
    assert load_study(tmp_path).policies == list(RULES_IN_USE)


def test_the_excess_cost():
    assert evaluate("base1-dbs", "pi").excess_cost_percent == pytest.approx(
        100 * (0.9750347019 - 0.9738728341) / (1 - 0.9750347019), abs=1e-4
    )
    assert "4.7%" in repr(compare("base1-dbs", "pi"))
    idle = Instance(0.001, 1, 0.5, "dbs", [Node(9, 1)])  # The optimal cost is too small to know.
    assert evaluate(idle, "random").excess_cost_percent is None
    assert "excess" not in repr(compare(idle))


def test_where_residual_fails():
    gaps = [evaluate(SLOW_POOL, name).gap_percent for name in ("residual", "pi")]
    assert gaps == pytest.approx([3.61, 0.25], abs=0.005)
