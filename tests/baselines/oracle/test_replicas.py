"""Lumped states against the plain grid, and against an independent program's figures."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from cloudroute_baselines import evaluate, make_policy, solve
from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.evaluation.exact import exact_profit
from cloudroute_baselines.oracle import elimination as _elimination
from cloudroute_baselines.oracle.policy_evaluation import PolicyChain
from cloudroute_baselines.oracle.solve import SOLVERS
from cloudroute_baselines.oracle.states.lumped import LumpedStates
from cloudroute_env import Instance, JobClass, Node, Regime, TooLargeError
from cloudroute_env.model.states import is_lumped, solved_states
from cloudroute_env.support import _threads
from support import FLEETS, written_out

# The lumped states, and the profits of the optimum, IO, PI and RB, from a separate program.
KNOWN = {
    "six": (1960, 0.9169964033, 0.8886549161, 0.9156195068, 0.9024452256),
    "eight": (8820, 0.9258614264, 0.9003079537, 0.9246652196, 0.9131983053),
    "twelve": (103950, 0.9511932348, 0.9310783227, 0.9504453739, 0.93459041),
    "sixteen": (60060, 0.9379177059, 0.9167830945, 0.9379177059, 0.919207287),
    "twenty-four": (75735, 0.8108812655, 0.7539862439, 0.8108428819, 0.8075803413),
}
ALIKE = ["io", "pi", "jsq", "least-request", "two-choices", "shortest-delay", "optimal"]
ALIKE += ["envoy-two-choices", "envoy-weighted", "nginx-least-conn", "nginx-random-two"]


@pytest.mark.parametrize("name", KNOWN)
@pytest.mark.stored
def test_the_known_profits(name):
    states, *profits = KNOWN[name]
    assert solved_states(FLEETS[name]) == states
    found = [
        solve(FLEETS[name]).profit,
        *(exact_profit(FLEETS[name], p) for p in ("io", "pi", "rb")),
    ]
    assert found == pytest.approx(profits, abs=1e-8)


def drawn(seed):
    """Three or four nodes, of which some are replicas. Three in four have classes or regimes."""
    rng = np.random.default_rng(seed)
    sizes = [[3], [4], [2, 1], [1, 2], [2, 2], [3, 1]][rng.integers(6)]
    servers = rng.integers(1, 3, len(sizes))
    nodes = [
        Node(m, rng.uniform(0.5, 4), m + rng.integers(4), replicas=size)
        for m, size in zip(servers, sizes, strict=True)
    ]
    fees, speeds = rng.choice([0, 0.1], len(nodes)), rng.choice([0, 0.5, 2], len(nodes))
    classes = [JobClass("a", 1, 2, fees=fees), JobClass("b", 0.6, nodes=[len(nodes)])]
    regimes = [Regime("x", 2), Regime("y", 0.7, arrivals=2, outsourcing=1.3, speeds=speeds)]
    rate = rng.uniform(0.5, 1.6) * sum(n.replicas * n.servers * n.service_rate for n in nodes)
    terms = rate, rng.uniform(0.3, 2), rng.uniform(0.1, 0.7), ["dbs", "des"][seed % 2]
    return Instance(*terms, nodes, None, classes * (seed // 2 % 2), regimes * (seed // 4 % 2))


@pytest.mark.parametrize("first", range(0, 200, 40))
@pytest.mark.slow
def test_the_counts_and_the_grid_agree(first):
    for seed in range(first, first + 40):
        fleet, plain = drawn(seed), written_out(drawn(seed))
        assert is_lumped(fleet) != is_lumped(plain)
        ours, theirs = solve(fleet), solve(plain)
        assert ours.profit == pytest.approx(theirs.profit, abs=1e-9)
        assert ours.action_values == pytest.approx(theirs.action_values, abs=1e-6)
        assert ours.bias == pytest.approx(theirs.bias, abs=1e-6)
        extra = ["rb", "residual"] if seed % 8 < 2 else ["lagrangian"]
        names = [name for name in ALIKE + extra if name != "pi" or not fleet.classes]
        policy = make_policy(names[seed // 8 % len(names)], fleet)
        assert adapt(fleet, policy).is_lumped
        one, other = evaluate(fleet, policy), evaluate(plain, policy)
        for figure in ("profit", "outsourced", "abandoned"):
            assert getattr(one, figure) == pytest.approx(getattr(other, figure), abs=1e-9)


@pytest.mark.parametrize(("size", "top"), [(2, 1), (2, 6), (3, 3), (4, 3), (7, 2), (9, 1)])
def test_each_sorted_state_has_one_number_and_each_move_leads_to_its_neighbour(size, top):
    space = LumpedStates(Instance(1, 1, 0.5, "dbs", [Node(1, 1, top, replicas=size)]))
    states = space.job_counts(0, space.states)
    expected = itertools.combinations_with_replacement(range(top, -1, -1), size)
    assert sorted(map(tuple, states.tolist())) == sorted(expected)
    shuffled = np.random.default_rng(0).permuted(states, axis=1)
    numbers, targets = space.numbering.locate(shuffled)
    assert numbers.tolist() == list(range(math.comb(size + top, top)))
    moves = np.array([space.moves(k) for k in range(len(space.axes))])
    for way, change in enumerate((1, -1)):
        moved = np.column_stack([(shuffled[:, 0] + change).clip(0, top), shuffled[:, 1:]])
        steps = moves[targets[:, 1] - 1, way, numbers]
        assert (space.numbering.locate(moved)[0] == numbers + steps).all()


@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.parametrize("seed", [0, 7])
def test_every_method_works_on_the_counts(method, seed):
    found = solve(drawn(seed), method)
    assert found.profit == pytest.approx(solve(written_out(drawn(seed))).profit, abs=1e-9)


def test_a_discount():
    ours, theirs = (solve(each, discount=0.8) for each in (drawn(6), written_out(drawn(6))))
    assert ours.action_values == pytest.approx(theirs.action_values, abs=1e-7)
    assert ours.profit == pytest.approx(theirs.profit, abs=1e-9)


def test_the_stationary_law_with_and_without_elimination(monkeypatch):
    space = LumpedStates(fleet := drawn(7))
    chain = PolicyChain.of_actions(space, solve(fleet).policy.table)
    direct = chain.occupancy()
    monkeypatch.setattr(_elimination, "_MAX_WORK", 0)
    assert chain.occupancy() == pytest.approx(direct, abs=1e-11)


def test_threads_change_nothing(monkeypatch):
    alone = solve(FLEETS["eight"]).profit
    monkeypatch.setattr(_threads, "LEAST_BLOCKS", 2)
    monkeypatch.setattr("cloudroute_baselines.oracle.bellman.LEAST_BLOCKS", 2)
    assert solve(FLEETS["eight"]).profit == alone


def test_servers_without_a_queue_follow_erlangs_formula():
    load, blocked = 900, 1.0
    for servers in range(1, 1001):
        blocked = load * blocked / (servers + load * blocked)
    fleet = Instance(load, 1, 0.5, "dbs", [Node(1, 1, 1, replicas=1000)])
    assert solve(fleet).profit == pytest.approx(1 - 0.5 * blocked, abs=1e-9)


def test_identical_nodes_are_recognised_in_any_order_where_the_grid_is_too_large():
    plain = written_out(FLEETS["sixteen"])
    mixed = replace(plain, nodes=plain.nodes[::2] + plain.nodes[1::2])
    assert solve(mixed).profit == pytest.approx(KNOWN["sixteen"][1], abs=1e-8)
    assert evaluate(mixed, "rb").profit == pytest.approx(KNOWN["sixteen"][4], abs=1e-8)


def test_a_replica_with_a_speed_of_its_own_is_told_apart():
    regimes = [Regime("up", 3), Regime("one down", 1, speeds=[1, 0, 1])]
    fleet = Instance(4, 1, 0.5, "dbs", [Node(1, 2, 3, replicas=3)], regimes=regimes)
    assert solved_states(fleet) == 2 * 10 * 4
    assert solve(fleet).profit == pytest.approx(solve(written_out(fleet)).profit, abs=1e-9)


@pytest.mark.parametrize("name", ["pi", "lagrangian", "bs"])
def test_classes_leave_the_indices_of_a_large_fleet_alike(name):
    classes = [JobClass("gold", 1, 4), JobClass("batch", 1, 0.5)]
    fleet = Instance(12, 0.5, 0.4, "dbs", [Node(1, 1, 3, replicas=12)], classes=classes)
    assert 0 <= evaluate(fleet, name).gap_percent < 30


def test_a_fleet_that_is_still_too_large_is_told_what_would_do():
    fleet = Instance(90, 0.5, 0.4, "dbs", [Node(2, 1, 12, "web", 24), Node(1, 4, 9, "gpu", 12)])
    with pytest.raises(TooLargeError, match="capacity of 4 for 24 × web and 3 for 12 × gpu"):
        solve(fleet)
    assert math.comb(28, 4) * math.comb(15, 3) <= 50_000_000 < math.comb(29, 5) * math.comb(16, 4)
    with pytest.raises(TooLargeError, match="tells replicas apart"):
        solve(FLEETS["sixteen"]).action_values  # noqa: B018
