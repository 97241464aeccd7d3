"""The fast solvers give what the plain ones of the examples do."""

import runpy

import pytest

from cloudroute_baselines import evaluate, solve
from cloudroute_env import FiniteMDP, Instance, Node, load_instance
from support import ROOT, WITH_CLASSES, with_everything

PLAIN = runpy.run_path(ROOT / "examples" / "textbook_solvers.py")
INSTANCES = {
    "tiny": load_instance("tiny"),
    "three nodes": Instance(9, 0.4, 0.3, "des", [Node(1, 4, 5), Node(2, 1.5, 4), Node(3, 0.5, 6)]),
    "replicas": Instance(5, 0.7, 0.5, "dbs", [Node(1, 1, 3, replicas=3), Node(1, 2, 3)]),
    "classes": WITH_CLASSES,
    "regimes": with_everything("dbs"),
}


@pytest.mark.parametrize("name", INSTANCES)
@pytest.mark.parametrize(
    ("plain", "fast", "tolerance"),
    [
        ("value_iteration", "value-iteration", 2e-9),
        ("policy_iteration", "policy-iteration", 2e-9),
        ("linear_program", "lp", 1e-6),
    ],
)
def test_a_fast_solver_agrees_with_its_plain_twin(name, plain, fast, tolerance):
    instance = INSTANCES[name]
    mdp = FiniteMDP(instance)
    gain, actions = PLAIN[plain](mdp)
    assert solve(instance, fast).profit == pytest.approx(gain, abs=tolerance)
    earned = evaluate(instance, lambda seen: actions[mdp.state_number(seen)]).profit
    assert earned == pytest.approx(gain, abs=10 * tolerance)
