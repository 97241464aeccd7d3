import json
import math
import pickle
import tomllib
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from hypothesis import given
from scipy.stats import poisson

from cloudroute_baselines import evaluate
from cloudroute_env import FiniteMDP, Instance, Node, load_instance, make_fleet, save_instance
from support import MINE, instances

FIELDS = tomllib.loads(MINE)
EXPECTED = Instance(7, 0.5, 0.4, "des", [Node(1, 3.5), Node(3, 1.25, 7)])


def test_an_instance_is_frozen_hashable_and_picklable():
    assert len({EXPECTED, load_instance(FIELDS), replace(EXPECTED, name="other")}) == 1
    assert pickle.loads(pickle.dumps(EXPECTED)).capacities == EXPECTED.capacities
    with pytest.raises(FrozenInstanceError):
        EXPECTED.arrival_rate = 1


def test_tiny_is_tiny():
    assert FiniteMDP("tiny").num_states < 50


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arrival_rate": math.nan}, "arrival_rate must be finite"),
        ({"arrival_rate": -1}, "arrival_rate must be above 0"),
        ({"arrival_rate": 10**400}, "arrival_rate must be finite"),
        ({"arrival_rate": "fast"}, "arrival_rate must be a number"),
        ({"arrival_rate": True}, "arrival_rate must be a number"),
        ({"abandonment_rate": 0}, "abandonment_rate must be above 0"),
        ({"outsourcing_cost": 1.1}, "outsourcing_cost must be from 0 to 1"),
        ({"deadline": "dbz"}, "deadline.*did you mean 'dbs'"),
        ({"nodes": []}, "nodes must list"),
        ({"nodes": {"servers": 1}}, r"\[\[nodes\]\]"),
        ({"nodes": [{"servers": 1.5, "service_rate": 1}]}, "node 1: servers must be a whole"),
        ({"nodes": [{"servers": 1}]}, "service_rate is missing"),
        ({"nodes": [{"servers": 3, "service_rate": 1, "capacity": 2}]}, "capacity.*at least 3"),
        ({"nodes": [{"servers": 10**12, "service_rate": 1}]}, "servers must be at most"),
        ({"nodes": [{"servers": 1, "servce_rate": 1}]}, "did you mean 'service_rate'"),
        ({"arival_rate": 1}, "did you mean 'arrival_rate'"),
        ({"Arrival Rate": 1}, "arrival_rate is given twice"),
        ({"fee": 0.1}, "not both"),
        ({"format_version": 6, "novelty": 1}, "format_version is 6"),
        ({"abandonment_rate": 1e-12}, "default capacity would be over"),
    ],
)
def test_bad_input_names_the_field(change, message):
    with pytest.raises(ValueError, match=message):
        load_instance(FIELDS | change)


@pytest.mark.parametrize(("deadline", "cost"), [("dbs", 0.1), ("des", 0.1 + 0.5 / 2.5)])
def test_cost_from_a_fee(deadline, cost):
    fields = FIELDS | {"deadline": deadline, "fee": 0.1, "external_service_rate": 2}
    del fields["outsourcing_cost"]
    assert load_instance(fields).outsourcing_cost == pytest.approx(cost)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("kind", ["toml", "JSON"])
def test_files_as_people_save_them(tmp_path, encoding, kind):
    text = f'\nname = "café"\n{MINE}'.replace("arrival_rate", "Arrival_Rate").replace(
        'des"', 'DES"'
    )
    if kind == "JSON":
        text = json.dumps(tomllib.loads(text), indent=1, ensure_ascii=False)
    path = tmp_path / f"mine.{kind}"
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_instance(path) == EXPECTED
    assert load_instance(str(path)).name == "café"


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "empty"), ("a = = 1", "not valid TOML.*line 1"), ('{"a": 1, "a": 2}', "given twice")],
)
def test_broken_files_are_named(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(ValueError, match=f"bad.toml.*{message}"):
        load_instance(tmp_path / "bad.toml")


@pytest.mark.parametrize("name", ["a.toml", "a.json"])
def test_saving_round_trips_and_overwrites_nothing_unasked(tmp_path, name):
    save_instance(replace(EXPECTED, name='"<b>\n'), tmp_path / name)
    with pytest.raises(FileExistsError):
        save_instance("tiny", tmp_path / name)
    loaded = load_instance(tmp_path / name)
    assert (loaded, loaded.name) == (EXPECTED, '"<b>\n')
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_the_tail_capacity_of_a_poisson_node():
    # With θ = μ under DBS the node is an infinite-server queue, whose level is Poisson.
    (capacity,) = Instance(20, 1, 1, "dbs", [Node(2, 1)]).capacities
    assert poisson.sf(capacity, 20) < 1e-12 <= poisson.sf(capacity - 1, 20)


@given(instances(most_nodes=2, capacity=False))
def test_default_capacities_lose_nothing(instance):
    pairs = zip(instance.nodes, instance.capacities, strict=True)
    roomy = replace(instance, nodes=[replace(node, capacity=top + 6) for node, top in pairs])
    for name in ("optimal", "io", "pi", "rb"):
        assert evaluate(roomy, name).profit == pytest.approx(
            evaluate(instance, name).profit, abs=2e-9
        )


def test_fleets_are_seeded_and_at_load_one():
    fleet = load_instance("fleet100-des")
    servers, rates = np.array([(node.servers, node.service_rate) for node in fleet.nodes]).T
    assert (servers.min(), servers.max()) == (2, 16)
    assert 1 <= rates.min() < rates.max() <= 10
    assert fleet.arrival_rate == pytest.approx(servers @ rates)
    assert fleet == make_fleet(100, "des") != make_fleet(100, "des", seed=1)
