"""`replicas` in Python and in files, and the environment that they make."""

import copy
import pickle
from dataclasses import asdict, replace

import gymnasium as gym
import numpy as np
import pytest

from cloudroute_env import Instance, JobClass, Node, Regime, load_instance, save_instance
from cloudroute_env.model.files import as_dict
from cloudroute_env.model.labels import node_name
from cloudroute_env.model.states import headline
from support import FLEETS, ID, written_out

FILE = """\
arrival_rate = 9
abandonment_rate = 0.5
outsourcing_cost = 0.4

[[nodes]]
name = "web"
replicas = 3
servers = 2
service_rate = 1

[[nodes]]
Replicas = 2
servers = 1
service_rate = 3
capacity = 4

[[classes]]
share = 1
nodes = [2]
fees = [0, 0.1]

[[classes]]
share = 1
nodes = ["web"]

[[regimes]]
duration = 3

[[regimes]]
duration = 1
speeds = [0.5, 1]
"""


@pytest.fixture
def fleet(tmp_path):
    (tmp_path / "fleet.toml").write_text(FILE)
    return load_instance(tmp_path / "fleet.toml")


def test_classes_and_regimes_count_the_entries_of_the_file(fleet):
    nodes = [Node(2, 1)] * 3 + [Node(1, 3, 4)] * 2
    classes = [JobClass(nodes=[4, 5], fees=[0, 0, 0, 0.1, 0.1]), JobClass(nodes=[1, 2, 3])]
    regimes = [Regime(duration=3), Regime(speeds=[0.5, 0.5, 0.5, 1, 1])]
    plain = Instance(9, 0.5, 0.4, "dbs", nodes, None, classes, regimes)
    assert (fleet, hash(fleet), fleet.capacities) == (plain, hash(plain), plain.capacities)
    assert [node_name(fleet, k) for k in (0, 2, 3)] == ["web 1", "web 3", "node 4"]
    assert "5 nodes (3 × web, nodes 4-5)" in headline(fleet)


@pytest.mark.parametrize("name", ["copy.toml", "copy.json"])
def test_a_file_keeps_its_replicas_and_only_such_a_file_has_the_new_version(fleet, name, tmp_path):
    save_instance(fleet, tmp_path / name)
    written = as_dict(load_instance(tmp_path / name))
    assert written == as_dict(fleet)
    assert [node["replicas"] for node in written["nodes"]] == [3, 2]
    assert (written["classes"][0]["nodes"], written["regimes"][1]["speeds"]) == ([2], [0.5, 1])
    others = [written_out(fleet), replace(load_instance("tiny"), nodes=[Node(1, 1, replicas=1)])]
    assert [as_dict(each)["format_version"] for each in (fleet, *others)] == [3, 2, 1]


def test_copies_keep_the_replicas_and_a_changed_one_is_listed_by_itself(fleet):
    copies = pickle.loads(pickle.dumps(fleet)), copy.deepcopy(fleet), replace(fleet)
    assert all(as_dict(each) == as_dict(fleet) for each in copies)
    assert load_instance(asdict(fleet)) == fleet
    first, second, *rest = fleet.nodes
    changed = replace(fleet, nodes=[first, replace(second, service_rate=2), *rest])
    assert [node.get("replicas") for node in as_dict(changed)["nodes"]] == [None, None, None, 2]
    assert load_instance(as_dict(changed)) == changed


@pytest.mark.parametrize("name", ["CloudRoute", "CloudRouteStale", "CloudRouteJobs"])
def test_a_seeded_trajectory_is_that_of_the_nodes_written_out(name, fleet):
    def trajectory(instance):
        env = gym.make(f"cloudroute_env:{name}-v0", instance=instance)
        env.reset(seed=4)
        actions = np.random.default_rng(0).integers(env.action_space.n, size=300)
        return [np.append(*env.step(action)[:2]).tolist() for action in actions]

    for instance in (replace(fleet, regimes=()) if "Jobs" in name else fleet, FLEETS["six"]):
        assert trajectory(instance) == trajectory(written_out(instance))


@pytest.mark.parametrize("count", [0, -1, 2.5, 10**9, True, "many", None, float("inf")])
def test_a_wrong_number_of_replicas(count):
    content = as_dict(load_instance("tiny"))
    content["nodes"][1]["replicas"] = count
    with pytest.raises(ValueError, match="node 2: replicas must be"):
        load_instance(content)


def test_other_mistakes_name_their_cause():
    terms, pair = (5, 1, 0.5, "dbs"), Node(1, 1, replicas=2)
    with pytest.raises(ValueError, match="replicas make 120,000 nodes"):
        Instance(*terms, [Node(1, 1, replicas=60_000)] * 2)
    with pytest.raises(ValueError, match="all replicas of a node count as one"):
        Instance(*terms, [pair], classes=[JobClass(nodes=[2])])
    with pytest.raises(ValueError, match="the replicas of a node may share one"):
        Instance(*terms, [pair, pair], classes=[JobClass(fees=[0, 0, 0])])
    with pytest.raises(ValueError, match="'count'; did you mean 'replicas'"):
        load_instance(as_dict(load_instance("tiny")) | {"nodes": [{"servers": 1, "count": 2}]})


def test_a_picture_has_a_row_for_each_kind():
    env = gym.make(ID, instance=FLEETS["six"], render_mode="ansi")
    env.reset(options={"state": [3, 0, 1, 0, 2, 5]})
    assert env.render().splitlines()[2:6] == [
        "  nodes 1-3 2/3 [##.]    oo 2 waiting",
        "    jobs at each: 3 0 1",
        "  nodes 4-6 4/6 [####..] ooo 3 waiting",
        "    jobs at each: 0 2 5",
    ]
