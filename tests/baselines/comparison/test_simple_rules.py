"""The yardstick of a comparison, against trying every rule with every limit."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest

from cloudroute_baselines import compare, evaluate, make_policy, simulate
from cloudroute_baselines.comparison.routers import configuration
from cloudroute_baselines.comparison.simple_rules import SimpleRule
from cloudroute_baselines.evaluation.exact import exact_profit
from cloudroute_baselines.policies.catalogue import RULES_IN_USE
from cloudroute_env import Instance, Node, draw_instance
from support import with_everything


def limited(instance, limit):
    if limit is None:
        return instance
    nodes = [replace(n, capacity=min(n.servers + limit, n.capacity or 99)) for n in instance.nodes]
    return replace(instance, nodes=nodes)


@pytest.mark.parametrize("family", ["balanced", "overloaded", "uneven", "patient", "classes"])
@pytest.mark.slow
def test_the_search_finds_the_best_rule_and_limit(family):
    instance = draw_instance(family, 1001)  # With classes, one rule's profit has two peaks.
    limits = range(max(instance.capacities))
    best = max(exact_profit(limited(instance, n), name) for name in RULES_IN_USE for n in limits)
    found = compare(instance, "pi")
    simple = found.yardstick
    assert simple.profit == pytest.approx(best, abs=1e-6)
    assert simple.profit == pytest.approx(
        exact_profit(limited(instance, simple.limit), simple.name)
    )
    assert simple.gain == pytest.approx(found["pi"].profit - best, abs=1e-6)
    assert found.to_dict()["yardstick"] == simple._asdict()


def test_a_simulated_yardstick_is_close_to_the_exact_one():
    exact = compare("base1-des", "pi").yardstick
    for options in ({"jobs": 500_000}, {"workload": {}}):
        simple = compare("base1-des", "pi", **options).yardstick
        assert abs(simple.gain - exact.gain) < 2 * simple.gain_ci95 + 2e-4 < 0.003


def test_the_first_sentence_says_if_a_plain_rule_is_as_good():
    alone = Instance(5, 0.5, 0.2, "dbs", [Node(4, 1)])  # On one node, a limit is optimal.
    found = compare(alone, "optimal,bs")
    assert found.yardstick.gain == pytest.approx(0, abs=1e-8)
    assert found.conclusion[0].startswith("A simple rule is as good: least-request with no waiting")
    assert found.best.gain > 0.001
    assert compare("tiny", "random").conclusion[0].startswith("A simple rule does better")
    found = compare("tiers", "optimal")
    assert not found.yardstick.is_as_good
    assert "more per job than the best simple rule" in found.conclusion[1]


def test_the_rule_to_type_has_a_row_with_its_weights_and_limits():
    instance = Instance(7, 0.5, 0.3, "dbs", [Node(1, 6, name="fast"), Node(2, 1, 2), Node(1, 1)])
    found = compare(instance, "pi")
    router, text = found.router, str(found)
    right = evaluate(limited(instance, router.limit), router.name)
    assert router.profit == pytest.approx(right.profit)
    assert re.search(rf"\n{router.name} ≤{router.limit} +{right.profit:.6f} ", text)
    assert text.endswith("\n".join(router.lines))
    assert configuration(SimpleRule("haproxy-leastconn", 1), instance)[1:5] == [
        "    balance leastconn",
        "    server node1 NODE1 weight 6 maxconn 2  # fast",
        "    server node2 NODE2 weight 2 maxconn 2",
        "    server node3 NODE3 weight 1 maxconn 2",
    ]
    assert configuration(SimpleRule("jsq"), instance)[2:] == [
        "    least_conn;",
        "    server NODE1 weight=1;  # fast",
        "    server NODE2 weight=1 max_conns=2;",
        "    server NODE3 weight=1;",
        "}",
    ]
    assert compare("outage", "pi").router is None


def test_envoys_rules_follow_its_documentation():
    instance = Instance(3, 1, 0.5, "dbs", [Node(1, 1, 4), Node(2, 1, 4), Node(2, 3, 4)])
    weighted = make_policy("envoy-weighted", instance).probabilities(
        [[0, 3, 2], [1, 4, 0], [4, 4, 4]]
    )
    odds = np.array([[0, 1, 2 / 4, 6 / 3], [0, 1 / 2, 0, 6], [1, 0, 0, 0]])
    assert weighted == pytest.approx(odds / odds.sum(axis=1, keepdims=True))
    of_two = make_policy("envoy-two-choices", instance).probabilities([0, 3, 2])
    assert of_two == pytest.approx([0, 5 / 9, 1 / 9, 3 / 9])


@pytest.mark.parametrize("name", ["envoy-two-choices", "envoy-weighted"])
def test_envoys_rules_are_simulated_as_they_are_solved(name):
    instance = with_everything("des")
    found = simulate(instance, name, 400_000)
    assert abs(found.profit - evaluate(instance, name).profit) < 2 * found.ci95


@pytest.mark.parametrize("form", [list, iter])
@pytest.mark.parametrize(("policies", "searches"), [(["pi"], False), (["pi", "all"], True)])
def test_a_slow_system_gets_the_search_only_if_asked(form, policies, searches, monkeypatch):
    monkeypatch.setattr(f"{compare.__module__}.has_quick_optimum", lambda instance: False)
    assert (compare("tiny", form(policies)).yardstick is not None) == searches


def test_the_pages_keep_the_lines_of_a_configuration(tmp_path):
    result = compare("tiny", ["pi"], html=tmp_path / "report.html")
    for page in ((tmp_path / "report.html").read_text(encoding="utf-8"), result._repr_html_()):
        assert "\n".join(result.router.lines) in html.unescape(page)
