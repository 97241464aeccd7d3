"""An agent goes by position, so it must not meet its nodes, classes or regimes in another order."""

from dataclasses import replace

import pytest
from stable_baselines3 import PPO

from cloudroute_baselines import estimate_gap, evaluate, load_policy, make_policy
from cloudroute_env import Instance, JobClass, Node, Regime
from cloudroute_training import export_policy, load_agent, make_vec_env, train
from support import learned

NODES = [Node(1, 6, 5, "fast"), Node(4, 1, 5, "slow")]
CLASSES = [JobClass("gold", 1, 4, 2.5), JobClass("batch", 2, 1)]
REGIMES = [Regime("calm", 2), Regime("burst", 1, arrivals=3)]
SYSTEM = Instance(10, 1, 0.4, "dbs", NODES, "system", CLASSES, REGIMES)
PLAIN = replace(SYSTEM, classes=(), regimes=())
KINDS = ["nodes", "classes", "regimes"]


def turned(system, kind):
    return replace(system, **{kind: getattr(system, kind)[::-1]})


@pytest.mark.parametrize("policy", ["optimal", "pi", "bs"])
@pytest.mark.parametrize("ending", ["json", "csv"])
def test_a_table_is_refused_in_another_order(policy, ending, tmp_path):
    export_policy(policy, SYSTEM, path := tmp_path / f"p.{ending}")
    assert evaluate(SYSTEM, load_policy(path, SYSTEM)) == evaluate(SYSTEM, policy)
    for kind in KINDS:
        with pytest.raises(ValueError, match=f"list the {kind} in the agent's order"):
            load_policy(path, turned(SYSTEM, kind))


@pytest.mark.slow
def test_every_other_kind_of_agent_is_refused_in_another_order(tmp_path):
    ours = train("ppo", SYSTEM, steps=1024, out=tmp_path)
    export_policy(ours, SYSTEM, tmp_path / "p.onnx")
    theirs = learned(PPO, make_vec_env(SYSTEM, 2))
    for kind in KINDS:
        other, refused = turned(SYSTEM, kind), pytest.raises(ValueError, match="agent's order")
        for agent in (ours, load_agent(tmp_path), theirs, make_policy("pi", SYSTEM)):
            with refused:
                evaluate(other, agent)
        with refused:
            estimate_gap(other, ours, wrap=lambda env: env)
        with refused:
            load_policy(tmp_path / "p.onnx", other)


def test_nodes_without_names_that_seem_exchanged_get_a_warning(tmp_path):
    unnamed = replace(PLAIN, nodes=[replace(node, name=None) for node in NODES])
    export_policy("optimal", unnamed, tmp_path / "p.json")
    with pytest.warns(match="another order"):
        load_policy(tmp_path / "p.json", turned(unnamed, "nodes"))


@pytest.mark.filterwarnings("error")
def test_other_rates_and_other_names_are_a_transfer(tmp_path):
    export_policy("optimal", PLAIN, tmp_path / "p.json")
    other = replace(PLAIN, nodes=[Node(1, 5, 5, "new"), Node(4, 1.5, 5, "SLOW")])
    assert 0 < evaluate(other, load_policy(tmp_path / "p.json", other)).gap_percent < 5
