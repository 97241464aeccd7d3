"""The rules of nginx and HAProxy, against the routers' steps in whole numbers."""

import itertools
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from cloudroute_baselines import evaluate, make_policy, simulate
from cloudroute_env import FiniteMDP, Instance, Node
from support import with_everything

WEIGHTS, TOPS = (20, 2, 1), (3, 3, 2)
SYSTEM = Instance(9, 0.5, 0.4, "dbs", [Node(1, 10, 3), Node(2, 0.5, 3), Node(1, 0.5, 2)])
STATES = FiniteMDP(SYSTEM).states.tolist()


def with_room(state):
    return [k for k in range(3) if state[k] < TOPS[k]]


def as_row(odds):
    """With no node to choose, the job is outsourced."""
    return np.array([not odds, *(odds.get(k, 0) for k in range(3))]) / (sum(odds.values()) or 1)


def test_least_conn_gives_tied_nodes_the_turns_of_a_smooth_round_robin():
    policy = make_policy("nginx-least-conn", SYSTEM)
    for state in STATES:
        loads = {k: Fraction(state[k], WEIGHTS[k]) for k in with_room(state)}
        credit, turns = {k: 0 for k in loads if loads[k] == min(loads.values())}, Counter()
        for _ in range(total := sum(WEIGHTS[k] for k in credit)):
            credit = {k: amount + WEIGHTS[k] for k, amount in credit.items()}
            turns[chosen := max(credit, key=credit.get)] += 1
            credit[chosen] -= total
        assert policy.probabilities(state) == pytest.approx(as_row(turns))


def test_leastconn_takes_an_idle_node_and_else_counts_the_new_job():
    policy = make_policy("haproxy-leastconn", SYSTEM)
    for state in STATES:
        keys = {k: state[k] and Fraction(state[k] + 1, WEIGHTS[k]) for k in with_room(state)}
        lowest = {k: 1 for k in keys if keys[k] == min(keys.values())}
        assert policy.probabilities(state) == pytest.approx(as_row(lowest))


def test_random_two_against_following_every_draw():
    policy = make_policy("nginx-random-two", SYSTEM)
    for state in STATES:
        usable, holding, chosen = with_room(state), {None: 1.0}, Counter()
        for _ in range(21):
            before, holding = holding, Counter()
            for first, k in itertools.product(before, range(3)):
                chance = before[first] * WEIGHTS[k] / sum(WEIGHTS)
                if k == first or k not in usable:
                    holding[first] += chance
                elif first is None:
                    holding[k] += chance
                else:
                    is_worse = state[k] * WEIGHTS[first] > state[first] * WEIGHTS[k]
                    chosen[first if is_worse else k] += chance
        for k in usable:
            chosen[k] += sum(holding.values()) * WEIGHTS[k] / sum(WEIGHTS[j] for j in usable)
        assert policy.probabilities(state) == pytest.approx(as_row(chosen))


@pytest.mark.parametrize("name", ["nginx-least-conn", "nginx-random-two", "haproxy-leastconn"])
@pytest.mark.parametrize("instance", [SYSTEM, with_everything("des")], ids=["uneven", "contexts"])
def test_they_are_simulated_as_they_are_solved(name, instance):
    policy = make_policy(name, instance)
    found = simulate(instance, policy, 400_000)
    assert abs(found.profit - evaluate(instance, policy).profit) < 2 * found.ci95
