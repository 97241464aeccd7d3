"""Names of nodes, and times and rates with units."""

import csv
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import pytest

from cloudroute_baselines import compare, evaluate, load_policy
from cloudroute_baselines.plots import plot_indices, plot_loss, plot_policy, save_figure
from cloudroute_cli import main
from cloudroute_env import Node, load_instance, save_instance
from support import ID, call_centre

PLAIN = {"arrival_rate": "1/s", "patience": "2 min", "outsourcing_cost": 0.3}


def with_node(**node):
    return load_instance(PLAIN | {"nodes": [{"servers": 1, "capacity": 1, **node}]})


def named(*names):
    tiny = load_instance("tiny")
    return replace(tiny, nodes=[replace(n, name=m) for n, m in zip(tiny.nodes, names, strict=True)])


def test_the_call_centre_in_its_own_words():
    nodes = [{"servers": servers, "service_time": "5 min"} for servers in (40, 120, 200)]
    found = load_instance(PLAIN | {"arrival_rate": "4200/h", "nodes": nodes})
    assert found.capacities == call_centre().capacities
    rates = found.arrival_rate, found.abandonment_rate, found.nodes[0].service_rate
    assert [3600 * rate for rate in rates] == pytest.approx([4200, 30, 12])


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("5 min", 300),
        ("5min", 300),
        (" 5  Minutes ", 300),
        ("1 h 30 min", 5400),
        ("1,5 h", 5400),
        ("250 ms", 0.25),
        ("20 µs", 2e-5),
        (".5 d", 43_200),
        ("1e3 s", 1000),
        ("0,125 s", 0.125),
    ],
)
def test_times(text, seconds):
    assert with_node(service_time=text).nodes[0].service_rate == pytest.approx(1 / seconds)


@pytest.mark.parametrize(
    ("text", "per_second"),
    [("12/h", 1 / 300), ("70 per minute", 7 / 6), ("3 req/s", 3), ("30 calls / 5 min", 0.1)],
)
def test_rates(text, per_second):
    assert with_node(service_rate=text).nodes[0].service_rate == pytest.approx(per_second)


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ({"service_time": 5}, "arrival_rate has a unit and service_time has none"),
        ({"service_time": "5"}, "service_time must be a number, or a time such as"),
        ({"service_time": "5:00"}, "a time such as"),
        ({"service_time": "-5 min"}, "a time such as"),
        ({"service_time": "12/h"}, "a time such as"),
        ({"service_time": "5 m"}, "'m' is no unit of time"),
        ({"service_time": "0 s"}, "service_time must be above 0"),
        ({"service_time": "1e999 s"}, "finite"),
        ({"service_rate": "5 min"}, "a rate such as"),
        ({"service_rate": "4k/h"}, "a rate such as"),
        ({"service_rate": "4/0 h"}, "a rate such as"),
        ({"service_rate": "4,200/h"}, "can be read in two ways"),
        ({"service_rate": "1/s", "service_time": "1 s"}, "not both"),
        ({}, "service_rate is missing"),
        ({"service_time": "1 s", "name": 7}, "name must be text"),
    ],
)
def test_what_is_unclear_is_refused(node, message):
    with pytest.raises(ValueError, match=f"node 1: .*{message}"):
        with_node(**node)


def test_mean_times_need_no_units_and_serve_for_the_fee():
    found = load_instance(
        {
            "interarrival_time": 0.5,
            "patience": 4,
            "deadline": "des",
            "fee": 0.1,
            "external_service_time": 1,
            "nodes": [{"servers": 1, "service_time": 2}],
        }
    )
    assert (found.arrival_rate, found.abandonment_rate, found.nodes) == (2, 0.25, (Node(1, 0.5),))
    assert found.outsourcing_cost == pytest.approx(0.1 + 0.25 / 1.25)


@pytest.mark.parametrize("ending", ["toml", "json"])
def test_names_are_saved_and_change_no_figure(ending, tmp_path):
    save_instance(named("Zürich", None), tmp_path / f"mine.{ending}")
    found = load_instance(tmp_path / f"mine.{ending}")
    assert [node.name for node in found.nodes] == ["Zürich", None]
    assert found == load_instance("tiny")
    with pytest.raises(ValueError, match="2 are called 'leeds'"):
        named("Leeds", "LEEDS")


def test_names_are_shown(tmp_path):
    instance = named("_Leeds", r"$\frac$")
    assert r"2 nodes (_Leeds, $\frac$)" in repr(compare(instance, "pi"))
    legend = plot_loss(instance).axes[0].get_legend().get_texts()
    assert [text.get_text().strip() for text in legend] == ["_Leeds", r"\$\frac\$"]
    assert "Leeds" in plot_indices(instance).axes[0].get_title()
    figure = plot_policy(instance, "pi")
    assert "Leeds" in figure.axes[0].get_xlabel()
    save_figure(figure, tmp_path / "map.png")
    env = gym.make(ID, instance=instance, render_mode="ansi")
    env.reset(seed=0)
    env.step(1)
    assert "last job: to 1 _Leeds" in env.render()


@pytest.mark.parametrize("policy", ["pi", "bs", "optimal"])
def test_names_in_commands_and_exported_tables(policy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_instance(named("=1+1", "Cork, Ireland"), "mine.toml")
    assert main(["export", policy, "mine.toml", "--out", "table.csv"]) == 0
    names = {row["node_name"] for row in csv.DictReader(Path("table.csv").read_text().splitlines())}
    assert names - {""} == {"'=1+1", "Cork, Ireland"}
    assert evaluate("tiny", load_policy("table.csv", "tiny")).profit == pytest.approx(
        evaluate("tiny", policy).profit
    )
    assert main(["plot", "loss", "mine.toml", "--nodes", "=1+1"]) == 0


def test_a_point_that_may_part_thousands_gets_a_warning(recwarn):
    def rate(text):
        nodes = [{"servers": 1, "service_time": "1 h"}]
        fields = {"patience": "1 h", "outsourcing_cost": 0.3, "nodes": nodes}
        return 3600 * load_instance(fields | {"arrival_rate": text}).arrival_rate

    assert [rate(text) for text in ("4.2/h", "0.200/h", "4.2000/h")] == pytest.approx(
        [4.2, 0.2, 4.2]
    )
    assert not recwarn
    with pytest.warns(match="If you mean 4200"):
        assert rate("4.200/h") == pytest.approx(4.2)
