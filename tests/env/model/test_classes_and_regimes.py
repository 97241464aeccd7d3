"""Classes and regimes in instances and their files, and the chance of a refund under regimes."""

import json
import pickle
import tomllib
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given

from cloudroute_env import (
    FiniteMDP,
    Instance,
    JobClass,
    Node,
    Regime,
    load_instance,
    make_scenario,
    save_instance,
)
from cloudroute_env.model.files import as_dict
from cloudroute_env.model.instance import context_arrays, node_rates
from cloudroute_env.model.named import NAMED_SCENARIOS
from cloudroute_env.model.states import count_states
from support import instances, scenarios, with_everything

TINY = as_dict(load_instance("tiny"))
A, B = {"name": "a", "share": 1}, {"name": "b", "share": 1}
DAY, NIGHT = {"name": "day", "duration": 2}, {"name": "night", "duration": 1}


@pytest.mark.parametrize("ending", ["toml", "json"])
@given(instance=scenarios())
def test_a_file_gives_the_instance_back(instance, ending, tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / f"mine.{ending}"
    save_instance(instance, path)
    assert load_instance(path) == instance == pickle.loads(pickle.dumps(instance))
    assert load_instance(json.loads(json.dumps(asdict(instance)))) == instance
    assert as_dict(instance)["format_version"] == 2


def test_a_plain_instance_is_written_with_the_keys_of_version_1(tmp_path):
    save_instance("tiny", tmp_path / "tiny.toml")
    assert tomllib.loads((tmp_path / "tiny.toml").read_text()) == tomllib.loads(
        "format_version = 1\narrival_rate = 5.0\nabandonment_rate = 0.5\noutsourcing_cost = 0.5\n"
        'deadline = "dbs"\nname = "tiny"\n\n[[nodes]]\nservers = 1\nservice_rate = 3.0\n\n'
        "[[nodes]]\nservers = 2\nservice_rate = 1.0\n"
    )


def test_odd_names_survive_a_file(tmp_path):
    names = ['a "b" = {c}', "nuit d\u00e9j\u00e0\n.x"]
    regimes = [Regime(names[0], 1, {names[1]: 1}), Regime(names[1], 2, {names[0]: 2, names[1]: 1})]
    instance = replace(load_instance("tiny"), regimes=regimes)
    save_instance(instance, tmp_path / "odd.toml")
    assert load_instance(tmp_path / "odd.toml") == instance


def test_units_and_names_of_nodes():
    found = load_instance(
        {
            "arrival_rate": "120/h",
            "patience": "2 min",
            "outsourcing_cost": 0.3,
            "nodes": [{"name": n, "servers": 2, "service_time": "90 s"} for n in ("Lyon", "Oslo")],
            "Classes": [A | {"nodes": ["oslo"]}, B],
            "regimes": [
                {"name": "day", "duration": "16 h", "next": "NIGHT"},
                NIGHT | {"duration": "8 h"},
            ],
        }
    )
    assert found.classes[0].nodes == (2,)
    assert [regime.duration for regime in found.regimes] == [57_600, 28_800]
    assert context_arrays(found).time_shares == pytest.approx([2 / 3, 1 / 3])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"classes": A}, r"classes must be a list; .*\[\[classes\]\]"),
        ({"classes": [A, {"name": "b"}]}, "class 2: share is missing"),
        ({"classes": [A | {"share": 0}]}, "class 1: share must be above 0"),
        ({"classes": [A | {"price": -1}]}, "price must be above 0"),
        ({"classes": [A | {"prize": 1}]}, "did you mean 'price'"),
        ({"classes": [A | {"outsourcing_cost": -1}]}, "outsourcing_cost must be at least 0"),
        ({"classes": [A | {"nodes": [0]}]}, "classes, a: each of nodes must be at least 1"),
        ({"classes": [A | {"nodes": [3]}]}, "nodes must be at most 2"),
        ({"classes": [A | {"nodes": []}]}, "nodes must list at least one"),
        ({"classes": [A | {"nodes": 1}]}, "nodes must be a list"),
        ({"classes": [A | {"nodes": ["x"]}]}, "nodes names 'x'"),
        ({"classes": [A | {"fees": [0]}]}, "a: fees must have a number for each of the 2 nodes"),
        ({"classes": [A | {"fees": [0, float("nan")]}]}, "fees must be finite"),
        ({"classes": [A, A | {"name": " A"}]}, "classes must have names that differ"),
        ({"classes": [{"share": 1}] * 65}, "classes must list from 0 to 64"),
        ({"regimes": [DAY, {"name": "night"}]}, "regime 2: duration is missing"),
        ({"regimes": [DAY | {"duration": 0}, NIGHT]}, "duration must be above 0"),
        ({"regimes": [DAY | {"duration": "2 h"}, NIGHT]}, "duration has a unit and arrival_rate"),
        ({"regimes": [DAY | {"next": {"nigth": 1}}, NIGHT]}, "next names 'nigth'.*'night'"),
        ({"regimes": [DAY | {"next": {"night": 0}}, NIGHT]}, "next must give some regime odds"),
        ({"regimes": [DAY | {"next": 2}, NIGHT]}, "next must give odds by name"),
        ({"regimes": [DAY | {"next": {"day": 1}}, NIGHT]}, "nothing leads from day to night"),
        ({"regimes": [DAY | {"arrivals": 0}]}, "arrivals must be above 0 in at least one"),
        ({"regimes": [DAY | {"outsourcing": -2}]}, "outsourcing must be at least 0"),
        ({"regimes": [DAY | {"speeds": [1, 1, 1]}]}, "day: speeds must have a number for each"),
        ({"regimes": [DAY | {"speeds": [1, 0]}]}, "speeds of node 2 are 0 in every regime"),
        ({"format_version": 6}, "upgrade"),
    ],
)
def test_an_error_names_the_field(change, message):
    with pytest.raises(ValueError, match=message):
        load_instance(TINY | change)


def test_too_many_tables_are_refused():
    regimes, classes = [Regime()] * 200, [JobClass()] * 64
    with pytest.raises(ValueError, match="12,800 pairs of a class and a regime"):
        Instance(5, 1, 0.5, "dbs", [Node(1, 1)] * 2000, None, classes, regimes)


def test_the_refund_at_a_server_that_breaks_down():
    # Up: m = (θ + a·d)/(θ + μ + a). Down: d = (θ + b·m)/(θ + b). With θ = 1, μ = 2, a = 1/2, b = 1:
    regimes = [Regime("up", 2), Regime("down", 1, speeds=[0])]
    instance = Instance(1, 1, 0.9, "des", [Node(1, 2, 3)], regimes=regimes)
    assert node_rates(instance)[0].abandonment[:, 0] == pytest.approx([5 / 13, 9 / 13])


def test_regimes_that_change_at_once_give_the_mean_speed():
    regimes = [Regime("on", 3e-8, speeds=[2]), Regime("off", 1e-8, speeds=[0])]
    fast = Instance(1, 1, 0.9, "dbs", [Node(2, 2, 8)], regimes=regimes)
    mean = node_rates(Instance(1, 1, 0.9, "dbs", [Node(2, 3, 8)]))[0].abandonment
    assert node_rates(fast)[0].abandonment == pytest.approx(np.vstack([mean, mean]), abs=1e-6)


@given(instances(capacity=False))
def test_alike_classes_and_regimes_keep_the_default_capacities(instance):
    alike = replace(instance, classes=[JobClass(price=2)] * 2, regimes=[Regime()] * 3)
    assert alike.capacities == instance.capacities


def test_states_are_observations():
    mdp = FiniteMDP(with_everything("dbs"))
    assert mdp.shape == (3, 3, 6, 7)
    seen = [2, 3, 0, 1, 0, 0, 0, 1]
    assert mdp.state_number(seen) == np.ravel_multi_index((2, 1, 2, 3), mdp.shape)
    assert np.array_equal(mdp.state_number(mdp.states), np.arange(mdp.num_states))
    assert mdp.observation(mdp.state_number(seen)).tolist() == seen
    with pytest.raises(ValueError, match="a flag for each of the 3 classes"):
        mdp.state_number([2, 3])
    with pytest.raises(ValueError, match="exactly one of the regimes"):
        mdp.state_number([2, 3, 0, 1, 0, 0, 1, 1])


@pytest.mark.parametrize("kind", NAMED_SCENARIOS)
def test_the_generator(kind):
    drawn = [make_scenario(kind, seed) for seed in range(30)]
    assert len(set(drawn)) > 25
    assert drawn[7] == make_scenario(kind.upper(), 7)
    named = load_instance(kind)
    for each in drawn:
        assert context_arrays(each).shape == context_arrays(named).shape
        assert count_states(each) < 20_000


def test_a_seed_gives_the_same_scenario_in_every_release():
    drawn = make_scenario("rush", 1)
    assert (drawn.arrival_rate, drawn.deadline, drawn.classes[0].price) == (26.4, "dbs", 2.0)


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"classes": [{"share": 30}, {"share": 0.7}]}, "a percentage and a fraction"),
        ({"classes": [{"share": 99.5}, {"share": 0.5}]}, None),
        ({"classes": [{"share": 3}, {"share": 1}]}, None),
        (
            {
                "regimes": [
                    {"name": "a", "duration": 1, "next": {"a": 3, "b": 1}},
                    {"name": "b", "duration": 1},
                ]
            },
            "4 times its",
        ),
        (
            {"regimes": [{"name": "a", "duration": 1, "next": "b"}, {"name": "b", "duration": 1}]},
            None,
        ),
    ],
)
def test_figures_that_may_mean_something_else_get_a_warning(changes, doubt, recwarn):
    load_instance(as_dict(load_instance("tiny")) | changes)
    assert [doubt in str(each.message) for each in recwarn] == [True] * bool(doubt)
