"""The six base instances against an independent solver."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from cloudroute_baselines import evaluate, make_policy, optimal_split, solve
from cloudroute_env import load_instance

REFERENCE = json.loads(Path(__file__).with_name("reference_values.json").read_text())
del REFERENCE["about"]
pytestmark = pytest.mark.parametrize("name", REFERENCE)


def test_capacities(name):
    assert list(load_instance(name).capacities) == REFERENCE[name]["capacities"]


def test_profits(name):
    found = {
        policy: evaluate(name, policy).profit for policy in ("optimal", "bs", "io", "pi", "rb")
    }
    found["bs_uncapped"] = optimal_split(name).profit
    assert found == pytest.approx(REFERENCE[name]["profit"], abs=1e-8, rel=0)


@pytest.mark.parametrize("method", ["value-iteration", "policy-iteration", "lp"])
def test_optimum(name, method):
    optimum = REFERENCE[name]["profit"]["optimal"]
    assert solve(name, method).profit == pytest.approx(optimum, abs=1e-8, rel=0)


def test_split(name):
    assert optimal_split(name).rates == pytest.approx(
        REFERENCE[name]["split_rates"], abs=1e-8, rel=0
    )


def test_indices(name):
    instance = load_instance(name)
    roomy = replace(instance, nodes=[replace(node, capacity=30) for node in instance.nodes])
    for policy, expected in REFERENCE[name]["index_at_14"].items():
        found = [index[14] for index in make_policy(policy, roomy).indices]
        assert found == pytest.approx(expected, abs=1e-8, rel=0)
