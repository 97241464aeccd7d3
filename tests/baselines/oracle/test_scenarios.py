"""The oracle with classes and regimes, against an independent solver and against peers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from cloudroute_baselines import evaluate, make_policy, regret_map, solve, upper_bound
from cloudroute_baselines.oracle import elimination as _elimination
from cloudroute_baselines.oracle import policy_evaluation as _policy_evaluation
from cloudroute_baselines.oracle import value_iteration as _value_iteration
from cloudroute_baselines.oracle.bounds import lagrangian_bound, pooled_bound
from cloudroute_baselines.oracle.solve import SOLVERS
from cloudroute_env import FiniteMDP, Instance, JobClass, Node, Regime, load_instance, make_scenario
from cloudroute_env.model.named import NAMED_SCENARIOS
from support import (
    dense_occupancy,
    instances,
    load_quantecon,
    mdpsolver_policy,
    scenarios,
    with_everything,
)

# From two independent solvers, which agreed to 1e-11: the optimum and the random policy's profit.
VALUES = {
    "tiers": (1.9493685487, 1.4676404384),
    "regions": (0.9367204361, 0.7659655047),
    "spot": (0.9371242427, 0.8037718652),
    "outage": (0.6452626004, 0.5639766008),
    "bursts": (0.7350163293, 0.6500153708),
    "rush": (1.9135554741, 1.7424100472),
}


@pytest.mark.parametrize("name", VALUES)
def test_the_named_scenarios(name):
    optimum, random = VALUES[name]
    solution = solve(name)
    assert solution.bounds[0] - 1e-10 < optimum < solution.bounds[1] + 1e-10
    assert solution.bounds[1] - solution.bounds[0] <= 1e-9
    assert evaluate(name, solution.policy).profit == pytest.approx(optimum, abs=2e-9)
    assert evaluate(name, "random").profit == pytest.approx(random, abs=1e-9)
    uniform = evaluate(name, lambda seen: np.full((len(seen), 4), 0.25))
    assert uniform.profit == pytest.approx(random, abs=1e-9)


@given(scenarios())
def test_the_solvers_agree_and_the_bounds_lie_above(instance):
    profits = [solve(instance, method).profit for method in SOLVERS]
    assert profits == pytest.approx([profits[0]] * 3, abs=2e-9)
    assert evaluate(instance, "optimal").gap_percent == pytest.approx(0, abs=1e-6)
    assert min(lagrangian_bound(instance), pooled_bound(instance)) > profits[0] - 1e-9


@pytest.mark.parametrize("kind", NAMED_SCENARIOS)
@pytest.mark.slow
def test_an_outside_solver_on_the_exported_matrices(kind):
    drawn = make_scenario(kind, 1)
    instance = replace(drawn, nodes=[replace(n, capacity=n.servers + 3) for n in drawn.nodes])
    theirs = evaluate(instance, mdpsolver_policy(instance)).profit
    assert [solve(instance, m).profit for m in SOLVERS] == pytest.approx([theirs] * 3, abs=1e-8)


@given(scenarios(most_nodes=2))
@settings(max_examples=30)
def test_a_random_policy_against_dense_algebra(instance):
    mdp = FiniteMDP(instance)
    table = np.random.default_rng(0).dirichlet(np.ones(mdp.num_actions), mdp.num_states)
    profit = dense_occupancy(instance, table) @ (table * mdp.rewards).sum(axis=1)
    agent = lambda seen: table[mdp.state_number(seen)]  # noqa: E731
    assert evaluate(instance, agent).profit == pytest.approx(profit, abs=2e-9)
    maps = regret_map(instance, agent)
    assert maps.occupancy.shape == mdp.shape
    assert maps.occupancy.sum() == pytest.approx(1)
    assert maps.regret.sum() == pytest.approx(solve(instance).profit - profit, abs=1e-8)


@pytest.mark.parametrize("method", SOLVERS[:2])
def test_discounted_action_values_against_quantecon(method):
    """From one arrival to the next, the chain is the sum over any number of other ticks."""
    instance = with_everything("des")
    mdp, plain = FiniteMDP(instance), FiniteMDP(replace(instance, arrival_rate=12))
    # The matrices are linear in the arrival rate, which gives the part of the arrivals.
    rates = [
        [(p.toarray() - np.eye(m.num_states)) * m.tick_rate for p in m.transitions]
        for m in (mdp, plain)
    ]
    arrivals, others = np.subtract(rates[1], rates[0]), 2 * rates[0][0] - rates[1][0]
    intensity = np.array([1, 3, 1])[mdp.states[:, -3:].argmax(axis=1)] * 6 / (10 / 8)
    waiting = np.linalg.solve(np.diag(intensity) - others, np.diag(intensity))
    chains = (arrivals / intensity[:, None] + np.eye(mdp.num_states)) @ waiting
    rewards = mdp.rewards * 6 / intensity[:, None]
    values = (
        load_quantecon().markov.DiscreteDP(rewards, chains.swapaxes(0, 1).clip(0), 0.95).solve().v
    )
    ours = solve(instance, method, discount=0.95).action_values
    assert ours == pytest.approx(rewards + 0.95 * (chains @ values).T, abs=1e-6)


@given(instances())
@settings(max_examples=30)
def test_alike_classes_and_regimes_give_the_plain_profit(instance):
    classes, regimes = [JobClass(share=1), JobClass(share=3)], [Regime(None, 0.3), Regime(None, 9)]
    for alike in (
        {"classes": classes},
        {"regimes": regimes},
        {"classes": classes, "regimes": regimes},
    ):
        found, plain = solve(replace(instance, **alike)), solve(instance)
        assert found.profit == pytest.approx(plain.profit, abs=1e-9)
        assert found.bias.reshape(-1, plain.bias.size) - plain.bias == pytest.approx(0, abs=1e-5)


@given(scenarios(most_nodes=2, capacity=False))
@settings(max_examples=30)
def test_the_default_capacities_lose_nothing(instance):
    roomy = [
        replace(n, capacity=top + 4)
        for n, top in zip(instance.nodes, instance.capacities, strict=True)
    ]
    assert solve(replace(instance, nodes=roomy)).profit == pytest.approx(
        solve(instance).profit, abs=2e-9
    )


@given(scenarios(most_nodes=1))
def test_for_one_node_the_bound_is_the_optimum(instance):
    assert upper_bound(instance) == pytest.approx(solve(instance).profit, abs=1e-6)


@pytest.mark.parametrize(("money", "time"), [(1e-5, 1), (1e6, 1), (1, 1e-6), (250, 3600)])
def test_other_units_change_no_gap(money, time):
    given = with_everything("dbs")
    scaled = Instance(
        given.arrival_rate / time,
        given.abandonment_rate / time,
        given.outsourcing_cost,
        "dbs",
        [replace(node, service_rate=node.service_rate / time) for node in given.nodes],
        classes=[
            replace(
                each,
                price=money * each.price,
                outsourcing_cost=each.outsourcing_cost and money * each.outsourcing_cost,
                fees=each.fees and [money * fee for fee in each.fees],
            )
            for each in given.classes
        ],
        regimes=[replace(each, duration=time * each.duration) for each in given.regimes],
    )
    for method in SOLVERS:
        assert solve(scaled, method).profit == pytest.approx(money * solve(given).profit, rel=2e-9)
    assert upper_bound(scaled) == pytest.approx(money * upper_bound(given), rel=1e-7)
    for name in ("bs", "io", "pi", "mean-field", "least-request"):
        assert evaluate(scaled, name).gap_percent == pytest.approx(
            evaluate(given, name).gap_percent, abs=1e-5
        )


@pytest.mark.parametrize("method", SOLVERS[:2])
def test_very_long_regimes_give_the_mean_of_their_own_optima(method):
    plain = load_instance("base1-dbs")
    nodes = [replace(node, capacity=node.servers + 8) for node in plain.nodes]
    regimes = [Regime("night", 2e9), Regime("day", 1e9, arrivals=4, outsourcing=2)]
    night = solve(replace(plain, nodes=nodes, arrival_rate=30)).profit
    day = solve(replace(plain, nodes=nodes, arrival_rate=120, outsourcing_cost=0.4)).profit
    found = solve(replace(plain, nodes=nodes, regimes=regimes), method)
    assert found.profit == pytest.approx((night + 2 * day) / 3, abs=3e-9)
    assert found.iterations < 3000


def test_the_methods_for_large_grids(monkeypatch):
    instance = replace(load_instance("outage"), classes=load_instance("regions").classes)
    policy = make_policy("pi", instance)
    expected = solve(instance).profit, evaluate(instance, policy), regret_map(instance, policy)
    monkeypatch.setattr(_value_iteration, "_LEAST_COARSENED", 0)
    monkeypatch.setattr(_value_iteration, "_SLOW_TICKS", 0)
    monkeypatch.setattr(_policy_evaluation, "_MOST_TOGETHER", 1)
    monkeypatch.setattr(_elimination, "work", lambda grid: np.inf)
    assert solve(instance).profit == pytest.approx(expected[0], abs=1e-9)
    assert evaluate(instance, policy).profit == pytest.approx(expected[1].profit, abs=1e-9)
    assert regret_map(instance, policy).occupancy == pytest.approx(expected[2].occupancy, abs=1e-10)


def test_a_business_that_loses_money_has_gaps_above_zero():
    instance = Instance(9, 1, 0.5, "dbs", [Node(1, 1, 3)], classes=[JobClass(outsourcing_cost=4)])
    found, best = evaluate(instance, "random"), solve(instance).profit
    assert found.profit < best < 0
    assert found.gap_percent == pytest.approx(100 * (found.profit / best - 1))
