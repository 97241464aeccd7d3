"""The generalist: its gaps on systems that it has not met, its kernels, and its files."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from cloudroute_baselines import compare, evaluate, load_policy, make_policy, simulate
from cloudroute_baselines.evaluation.adapter.calls import sample_states
from cloudroute_baselines.policies.generalist.features import rows_of
from cloudroute_baselines.policies.generalist.network import node_scores, weights_file
from cloudroute_baselines.policies.generalist.policy import WEIGHTS_FILE, shipped_weights
from cloudroute_env import Instance, JobClass, Node, Regime, load_instance, make_fleet
from cloudroute_env.model.spaces import action_masks
from cloudroute_training import export_policy

PAIR = [Node(1, 3, 4), Node(2, 1, 5)]


@pytest.mark.stored
@pytest.mark.parametrize("name", ["tiny", "hard-des", "tiers", "outage", "rush", "replicas14"])
def test_it_is_far_ahead_of_pi(name):
    assert evaluate(name, "generalist").gap_percent < evaluate(name, "pi").gap_percent / 4


@pytest.mark.parametrize("name", ["rush", "regions", "replicas36", "fleet100-des"])
def test_the_kernel_takes_the_action_with_the_lowest_score(name):
    policy = make_policy("generalist", name)
    states = sample_states(policy.instance)
    scores = node_scores(policy.tables, *rows_of(policy.instance, policy.layout, states))
    scores, actions = np.pad(scores, [(0, 0), (1, 0)]), policy.predict(states)[0]
    rows = np.arange(len(states))
    assert scores[rows, actions] == pytest.approx(scores.min(axis=1), abs=1e-5)
    assert action_masks(policy.instance, states)[rows, actions].all()
    assert len(set(actions)) > 2


@pytest.mark.parametrize("nodes", [3, 9, 33, 100])
def test_of_equal_nodes_it_takes_the_first(nodes):
    policy = make_policy("generalist", Instance(nodes, 0.3, 0.4, "dbs", [Node(1, 2, 4)] * nodes))
    only_the_first_few_are_full = 4 * np.tri(nodes + 1, nodes, -1, dtype=int)
    assert policy.predict(only_the_first_few_are_full)[0].tolist() == [*range(1, nodes + 1), 0]


@pytest.mark.parametrize("workload", [None, {}])
def test_the_compiled_simulators_run_the_same_policy(workload):
    instance = replace(make_fleet(9), classes=[JobClass("a", 1, 3), JobClass("b", nodes=[1, 2])])
    policy, options = make_policy("generalist", instance), {"warmup": 50, "workload": workload}
    asked = simulate(instance, policy.probabilities, 4000, **options)
    assert simulate(instance, policy, 4000, **options).runs == pytest.approx(asked.runs)


def test_units_and_the_order_of_the_nodes_do_not_matter():
    def system(time, money, order):
        classes = [JobClass("a", 1, 3 * money, 2 * money), JobClass("b", 2, money)]
        nodes = [Node(n.servers, n.service_rate / time, n.capacity) for n in PAIR[::order]]
        regimes = [Regime("calm", 3 * time), Regime("peak", time, arrivals=2)]
        return Instance(5 / time, 0.5 / time, 0.4, "dbs", nodes, None, classes, regimes)

    usual, other = (evaluate(system(*x), "generalist") for x in [(1, 1, 1), (3600, 1000, -1)])
    assert other.profit == pytest.approx(1000 * usual.profit, rel=1e-6)


@pytest.mark.parametrize(
    "instance",
    [
        Instance(5, 0.5, 0, "dbs", PAIR),
        Instance(5, 0.5, 1, "dbs", PAIR),
        Instance(1e-3, 50, 0.5, "des", PAIR),
        Instance(2, 1, 0.3, "dbs", [Node(1, 1, 1_000_000)]),
        Instance(5, 0.5, 0.5, "dbs", PAIR, classes=[JobClass(nodes=[1])]),
        Instance(5, 1, 0.5, "des", PAIR, regimes=[Regime(), Regime(arrivals=0, speeds=[0, 0])]),
    ],
)
def test_it_does_well_at_the_edges_of_the_model(instance):
    assert evaluate(instance, "generalist").gap_percent < 1


def test_compare_goes_on_without_a_row_that_it_cannot_have():
    wide = Instance(1000, 1, 0.3, "dbs", [Node(1, 1, 4, replicas=1001)], "wide")
    with pytest.raises(ValueError, match="cannot describe wide: it has 1,001 nodes"):
        make_policy("generalist", wide)
    found = compare(wide, jobs=200)
    assert [row.name for row in found.policies if row.name in ("pi", "generalist")] == ["pi"]
    assert any("1,001 nodes" in note for note in found.notes)
    assert compare("tiny")["generalist"].gap_percent == evaluate("tiny", "generalist").gap_percent


@pytest.mark.parametrize(("name", "ending"), [("rush", "onnx"), ("tiny", "onnx"), ("spot", "csv")])
def test_it_can_be_exported(name, ending, tmp_path):
    export_policy("generalist", name, path := tmp_path / f"g.{ending}")
    profit = evaluate(name, "generalist").profit
    assert evaluate(name, load_policy(path, name)).profit == pytest.approx(profit, abs=1e-6)


def test_its_file_is_small_and_others_are_refused(tmp_path):
    assert WEIGHTS_FILE.stat().st_size < 1e6
    path, tiny = tmp_path / "w.npz", load_instance("tiny")
    np.savez_compressed(path, query=np.ones(3))
    whole = path.read_bytes()
    for write, cause in [
        (lambda: np.savez(path, query=np.array([print])), "allow_pickle"),
        (lambda: np.savez(path, query=np.ones(3)), "not the weights"),
        (lambda: np.savez(path, format_version=2.0), "upgrade"),
        (lambda: path.write_bytes(weights_file(shipped_weights())[:999]), "damaged"),
        (lambda: path.write_bytes(whole[:59] + b"\xff" + whole[60:]), "damaged"),
    ]:
        write()
        with pytest.raises(ValueError, match=cause):
            load_policy(path, tiny)


def test_it_acts_without_torch():
    code = "import sys; sys.modules['torch'] = None; import cloudroute_baselines as b; "
    code += "assert b.make_policy('generalist', 'tiny').predict([0, 0])[0] == 1"
    subprocess.run([sys.executable, "-c", code], check=True)
