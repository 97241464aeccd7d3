"""The paper's claims, and the counterexamples to those that are false (docs/study.md)."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gammainc, gammaln

from cloudroute_baselines import evaluate, optimal_split, solve, upper_bound
from cloudroute_baselines.oracle.bounds import lagrangian_bound, pooled_bound
from cloudroute_baselines.policies.catalogue import POLICIES, node_indices
from cloudroute_env import Instance, Node
from cloudroute_env.model.queue import Queue, loss_and_slope, stationary
from support import instances

servers, rates, loads = st.integers(1, 60), st.floats(0.1, 5), st.floats(0.3, 3)
growth, paper_indices = st.floats(1.01, 3), st.sampled_from(["io", "pi", "rb"])


def index(name, instance, size=25):
    """The first node's index."""
    return node_indices(name, instance, (size,) * len(instance.nodes))[0]


def first_node(instance, **change):
    first = replace(instance.nodes[0], capacity=None, **change)
    return replace(instance, nodes=[first, *instance.nodes[1:]])


@given(servers, rates, rates, loads)
def test_the_loss_rate_against_palms_closed_form(m, mu, theta, load):
    rate, beta, blocking = load * m * mu, m * mu / theta, 1.0
    for k in range(1, m + 1):
        blocking = rate / mu * blocking / (k + rate / mu * blocking)
    x, queue = rate / theta, Queue(m, mu, theta, m)
    if gammainc(beta, x) > 1e-250:
        inverse_w = np.exp(beta * np.log(x) - x - gammaln(beta + 1) - np.log(gammainc(beta, x)))
        waiting = blocking / (inverse_w + (1 - inverse_w) * blocking)
        expected = rate * (inverse_w + load - 1) * waiting / load
        assert loss_and_slope(queue, rate)[0] == pytest.approx(expected, rel=1e-7)


@given(servers, rates, rates, loads, st.booleans())
def test_the_loss_rate_is_increasing_and_convex_with_the_stated_slope(m, mu, theta, load, dbs):
    queue, rate = Queue(m, mu, theta, m * dbs), load * m * mu
    losses, slopes = np.array(
        [loss_and_slope(queue, rate * f) for f in (0.9, 0.9999, 1.0001, 1.1)]
    ).T
    assert np.all(np.diff(losses) > 0)
    assert np.all(np.diff(slopes) > -1e-11)
    assert (losses[2] - losses[1]) / (2e-4 * rate) == pytest.approx(slopes[1:3].mean(), rel=1e-4)
    assert loss_and_slope(queue, 50 * m * (mu + theta))[1] == pytest.approx(1, abs=1e-6)


@given(servers, rates, rates, loads)
def test_des_is_dbs_with_servers_of_rate_mu_plus_theta(m, mu, theta, load):
    des, dbs, rate = Queue(m, mu, theta, 0), Queue(m, mu + theta, theta, m), load * m * mu
    assert stationary(des, rate)[1] == pytest.approx(stationary(dbs, rate)[1], abs=1e-12)
    expected = (theta * np.array([rate, 1]) + mu * np.array(loss_and_slope(dbs, rate))) / (
        mu + theta
    )
    assert loss_and_slope(des, rate) == pytest.approx(expected, rel=1e-9)


@given(instances(capacity=False), st.integers(0, 99))
def test_no_other_split_earns_more(instance, seed):
    best = optimal_split(instance)
    other = instance.arrival_rate * np.random.default_rng(seed).dirichlet(np.ones(len(best.rates)))
    mixed, dbs = 0.98 * best.rates + 0.02 * other, instance.deadline == "dbs"
    cost = instance.outsourcing_cost * mixed[0] + sum(
        loss_and_slope(
            Queue(n.servers, n.service_rate, instance.abandonment_rate, n.servers * dbs), r
        )[0]
        for n, r in zip(instance.nodes, mixed[1:], strict=True)
    )
    assert 1 - cost / instance.arrival_rate <= best.profit + 1e-12


@given(instances(most_nodes=2, capacity=False))
def test_pi_is_never_worse_than_bs_with_unlimited_queues(instance):
    assert evaluate(instance, "pi").profit >= optimal_split(instance).profit - 1e-9


@given(instances())
def test_nothing_beats_the_optimum_and_the_optimum_beats_no_bound(instance):
    low, high = solve(instance).bounds
    assert max(evaluate(instance, name).profit for name in POLICIES) <= high + 1e-9
    assert min(lagrangian_bound(instance), pooled_bound(instance)) >= low - 1e-12


@given(instances(most_nodes=1))
def test_both_bounds_are_the_optimum_for_one_node(instance):
    for bound in (lagrangian_bound, pooled_bound, upper_bound):
        assert bound(instance) == pytest.approx(solve(instance).profit, abs=1e-9)


@given(instances(), paper_indices)
def test_p1_the_index_rises_with_the_state_to_1(instance, name):
    values = index(name, instance, 20_000)
    assert np.all(np.diff(values[instance.nodes[0].servers :][:5]) > 0) or values[12] > 1 - 1e-9
    assert 0.99 < values[-1] <= 1


@given(instances(), paper_indices, growth)
def test_p2_the_index_rises_with_the_arrival_rate(instance, name, factor):
    busier = replace(instance, arrival_rate=factor * instance.arrival_rate)
    assert np.all(index(name, busier) >= index(name, instance) - 1e-9)


@given(instances(), growth)
def test_p3_io_and_under_dbs_pi_rise_with_the_abandonment_rate(instance, factor):
    hastier = replace(instance, abandonment_rate=factor * instance.abandonment_rate)
    for name in ["io", "pi"] if instance.deadline == "dbs" else ["io"]:
        assert np.all(index(name, hastier) >= index(name, instance) - 1e-9)


@given(instances(), paper_indices, st.floats(0, 1))
def test_p4_the_index_stops_rising_with_the_cost(instance, name, share):
    dearest = replace(instance, outsourcing_cost=1)
    node, rate = instance.nodes[0], optimal_split(dearest).rates[1]
    queue = Queue(
        node.servers,
        node.service_rate,
        instance.abandonment_rate,
        node.servers * (instance.deadline == "dbs"),
    )
    price = min(loss_and_slope(queue, rate)[1], 1)
    dear = replace(instance, outsourcing_cost=min(price + share * (1 - price), 1))
    assert index(name, dear) == pytest.approx(index(name, dearest), abs=1e-6)


@given(instances(), growth)
def test_p5_io_and_rb_fall_with_the_service_rate(instance, factor):
    faster = first_node(instance, service_rate=factor * instance.nodes[0].service_rate)
    for name in ["io", "rb"]:
        assert np.all(index(name, faster) <= index(name, instance) + 1e-9)


@given(instances(), paper_indices, st.integers(1, 5))
def test_p6_the_index_falls_with_the_servers(instance, name, more):
    larger = first_node(instance, servers=instance.nodes[0].servers + more)
    assert np.all(index(name, larger) <= index(name, instance) + 1e-9)


@pytest.mark.parametrize(
    ("name", "before", "after", "values"),
    [
        # (λ, θ, deadline, m, μ) of a single node at C = 0.5, and its index with 11 jobs.
        ("rb", (2, 0.1, "dbs", 1, 1), (2, 0.2, "dbs", 1, 1), (0.9875, 0.9842)),  # P3
        ("pi", (10, 1, "des", 3, 2), (10, 2, "des", 3, 2), (0.8266, 0.8000)),  # P3
        ("pi", (10, 1, "des", 4, 1), (10, 1, "des", 4, 2), (0.7500, 0.7931)),  # P5
    ],
)
def test_counterexamples_to_p3_and_p5(name, before, after, values):
    pair = [
        Instance(rate, theta, 0.5, kind, [Node(m, mu)])
        for rate, theta, kind, m, mu in (before, after)
    ]
    assert [index(name, each)[11] for each in pair] == pytest.approx(values, abs=5e-5)


@pytest.mark.parametrize("name", ["io", "pi", "rb"])
@pytest.mark.parametrize("deadline", ["dbs", "des"])
def test_the_limits_in_p3_and_p5_fail_only_at_an_idle_server_under_dbs(name, deadline):
    def at(theta, mu):
        return index(name, Instance(1, theta, 0.5, deadline, [Node(2, mu, 9)]), 4)

    assert max(at(1e-6, 1).max(), at(1, 1e6).max()) < 1e-4
    for values in (at(1e6, 1), at(1, 1e-6)):
        assert (values > 0.999).tolist() == [deadline == "des"] * 2 + [True] * 2


def test_under_dbs_pi_can_rise_with_the_service_rate():
    """At an empty node PI is the loss per job under BS, which `evaluate` finds in another way."""
    pair = [Instance(10, 1, 1 / 256, "dbs", [Node(4, mu, 40)]) for mu in (2, 4)]
    found = [evaluate(each, "bs") for each in pair]
    losses = [each.abandoned / (1 - each.outsourced) for each in found]
    assert [index("pi", each)[0] for each in pair] == pytest.approx(losses, rel=1e-9)
    assert losses == pytest.approx([0.000850, 0.000851], abs=5e-7)


def test_with_capacities_bs_can_beat_pi():
    instance = Instance(5, 2, 0.5, "des", [Node(2, 4), Node(1, 1)])
    bs, pi = (evaluate(instance, name).profit for name in ("bs", "pi"))
    assert optimal_split(instance).profit < pi < bs
    assert bs - pi == pytest.approx(0.0032, abs=5e-5)
