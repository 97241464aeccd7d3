"""Exact figures for given arrival times, against dense matrices, closed forms and simulation."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from cloudroute_baselines import compare, make_policy, simulate, solve
from cloudroute_baselines.evaluation import method as _method
from cloudroute_baselines.evaluation.on_a_log import by_the_hour
from cloudroute_baselines.policies.catalogue import RULES_IN_USE
from cloudroute_env import Instance, Log, Node, load_instance
from cloudroute_env.envs.setting import Setting
from support import WITH_CLASSES

RNG = np.random.default_rng(0)
BURSTS = Log(np.append(0, RNG.lognormal(0, 2, 299).cumsum()))


def small(deadline):
    """Under DBS both nodes have death rates that repeat, which defeats diagonalisation."""
    return Instance(3, 1, 0.4, deadline, [Node(1, 1, 3), Node(2, 1, 4)])


def by_dense_matrices(instance, gaps, policy=None):
    """Backwards over the jobs, with the policy's action or else the best one."""
    generators, abandonment = [], []
    for node, top in zip(instance.nodes, instance.capacities, strict=True):
        jobs = np.arange(top + 2)
        exposed = np.maximum(jobs - node.servers, 0) if instance.deadline == "dbs" else jobs
        losses = instance.abandonment_rate * exposed
        deaths = np.minimum(jobs, node.servers) * node.service_rate + losses
        generators.append(np.diag(deaths[1:-1], -1) - np.diag(deaths[:-1]))
        abandonment.append(losses[1:] / deaths[1:])
    values = np.zeros([top + 1 for top in instance.capacities])
    states = list(np.ndindex(values.shape))
    for gap in [0, *gaps[::-1]]:
        after = expm(gap * generators[0]) @ values @ expm(gap * generators[1]).T
        for state in states:
            options = [1 - instance.outsourcing_cost + after[state]] * 3
            for k in (0, 1):
                if state[k] < instance.capacities[k]:
                    options[k + 1] = (
                        1 - abandonment[k][state[k]] + after[tuple(state + np.eye(2, dtype=int)[k])]
                    )
            values[state] = (
                max(options) if policy is None else policy.probabilities(state) @ options
            )
    return values[0, 0] / (len(gaps) + 1)


@pytest.mark.parametrize("deadline", ["dbs", "des"])
def test_against_dense_matrices_with_ties_and_a_long_pause(deadline):
    instance, gaps = (
        small(deadline),
        np.array([0.2, 0, 0, 0.01, 3, 0, 0.4, 90, 0.1, 0, 0, 1e5, 0.3] * 3),
    )
    workload = {"arrivals": {"kind": "log", "times": [0, *gaps.cumsum()], "rescale": False}}
    found = compare(instance, ["bs", "pi", "envoy-weighted"], workload=workload)
    assert (found.gap_to, found.jobs) == ("foresight optimum", None)
    assert found.reference == pytest.approx(by_dense_matrices(instance, gaps), abs=1e-9)
    for row in found:
        exact = by_dense_matrices(instance, gaps, make_policy(row.name, instance))
        assert (row.method, row.ci95, row.profit) == ("exact", 0, pytest.approx(exact, abs=1e-9))
        assert row.gap_percent == pytest.approx(100 * (1 - exact / found.reference), abs=1e-6)


@pytest.mark.parametrize(
    "instance",
    [
        small("dbs"),
        small("des"),
        WITH_CLASSES,
        Instance(5, 0.5, 0.5, "des", [Node(1, 1, 3, replicas=3), Node(2, 1, 4)]),
    ],
    ids=["dbs", "des", "classes", "replicas"],
)
@pytest.mark.slow
def test_every_figure_agrees_with_a_long_simulation_of_the_same_arrivals(instance):
    names = ["bs", "pi", "optimal", *RULES_IN_USE]
    exact = compare(instance, names, trace=BURSTS, within=0.3)
    replays = [
        compare(instance, names, trace=BURSTS, within=0.3, jobs=60_000, seed=seed)
        for seed in range(8)
    ]
    keys = ["profit", "outsourced", "abandoned", "turned_away", "mean_wait", "started_within"]
    for name, key in itertools.product(names, keys):
        values = [each[name][key] for each in replays]
        # This is 99.9% for all 60 figures together.
        margin = stats.t(7).isf(1e-5) * stats.sem(values) + 1e-9
        assert abs(exact[name][key] - np.mean(values)) < margin, (name, key)
        assert margin < 0.02 or key in ("profit", "mean_wait")
    assert {row.name: row.method for row in exact} == dict.fromkeys(names, "exact")
    assert max(row.profit for row in exact) <= exact.reference + 1e-9


@pytest.mark.parametrize("name", ["tiny", "base1-des"])
@pytest.mark.slow
def test_on_poisson_arrivals_foresight_gains_only_a_little(name):
    """A log has noise of its own, which the stationary optimum's figure on it shows."""
    instance, gains, levels = load_instance(name), [], []
    for seed in range(4):
        log = Log(np.random.default_rng(seed).exponential(1, 2500).cumsum())
        found = compare(instance, "optimal", trace=log)
        gains.append(found["optimal"].gap_percent)
        levels.append(found.reference / solve(instance).profit)
    assert 0 < min(gains) < max(gains) < 1
    assert np.mean(levels) == pytest.approx(1 + np.mean(gains) / 100, abs=0.002)


def test_replicas_have_the_figures_of_their_nodes_written_out():
    counted = Instance(5, 0.5, 0.5, "dbs", [Node(1, 1, 3, replicas=3), Node(2, 1, 4)])
    written = replace(counted, nodes=[Node(1, 1, 3)] * 3 + [Node(2, 1, 4)])
    one, other = (compare(each, "pi,jsq", trace=BURSTS, within=1) for each in (counted, written))
    assert one.reference == pytest.approx(other.reference, abs=1e-9)
    for a, b in zip(one, other, strict=True):
        assert dict(a) == pytest.approx(dict(b), abs=1e-7)


def test_an_agent_with_memory_is_simulated_beside_the_exact_rows():
    turns = itertools.cycle([1, 2, 2])
    agents = {"exact": "round-robin", "mine": lambda seen: [next(turns) for _ in seen]}
    found = compare(small("dbs"), agents, trace=BURSTS)
    assert (found["exact"].method, found["mine"].method) == ("exact", "simulated")
    assert abs(found["mine"].profit - found["exact"].profit) < 2 * found["mine"].ci95 < 0.01
    assert found["mine"].gap_percent > 0
    assert "simulated" in str(found)


def test_what_cannot_be_exact_is_simulated_without_a_gap(monkeypatch):
    timed = replace(BURSTS, durations=np.ones(300))
    for options in ({"trace": timed}, {"trace": replace(BURSTS, interval=1e-9)}):
        assert compare("tiny", "pi", **options).gap_to is None
    assert compare("tiny", "pi", trace=BURSTS, jobs=600).gap_to is None
    monkeypatch.setattr(_method, "_MOST_LOG_STEPS", 1e5)
    found = compare("tiny", "pi", trace=BURSTS)
    assert (found.gap_to, found["pi"].profit) == (
        None,
        simulate("tiny", "pi", workload=BURSTS).profit,
    )


def test_losses_by_the_hour_of_the_day():
    """Each day has lone jobs at 23:00, and ten at once at 01:30. One server takes no queue."""
    day = [0, 600, 1200, *[9000] * 10]
    log = Log(np.add.outer(np.arange(3) * 86_400.0, day).ravel(), clock=23 * 3600)
    instance = Instance(log.arrival_rate, 1, 0.5, "des", [Node(1, 3, 1)])
    hours = by_the_hour({"jsq": (Setting.of(instance, log), "jsq")})
    busy = hours.requests > 0
    assert (hours.starts[busy] / 3600).tolist() == [1, 23]
    assert hours.requests[busy].tolist() == [30, 9]
    assert hours.outsourced["jsq"][busy].tolist() == [0.9, 0]
    assert hours.abandoned["jsq"][busy] == pytest.approx([0.025, 0.25], rel=0.15)
    assert math.isclose(hours.length, 3600)
