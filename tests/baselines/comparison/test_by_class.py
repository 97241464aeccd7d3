"""Comparisons, reports and figures with classes and regimes."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest

from cloudroute_baselines import compare, evaluate, plots
from cloudroute_cli import main
from cloudroute_env import JobClass, Regime, load_instance
from support import with_everything

MIXED = with_everything("dbs")


def test_the_rows_and_the_outcomes_by_class():
    result = compare(MIXED)
    names = ["optimal", "bs", "io", "pi", "lagrangian", "mean-field", "generalist"]
    assert [row.name for row in result] == names
    rows = json.loads(json.dumps(result.to_dict()))["policies"]
    for row in rows:
        assert [each["name"] for each in row["classes"]] == ["gold", "local", "batch"]
        for key in ("profit", "outsourced", "abandoned"):
            parts = [each[key] for each in row["classes"]]
            assert np.dot(parts, [0.25, 0.5, 0.25]) == pytest.approx(row[key], abs=1e-9)
    assert result.to_polars()["profit"].to_list() == [row["profit"] for row in rows]
    assert "mean-field, batch" in str(result)
    assert "classes" not in compare("tiny", ["pi"])["pi"]


def test_outsourcing_everything_earns_each_class_its_price_less_its_cost():
    found = evaluate(MIXED, lambda seen: np.zeros(len(seen), int))
    dearness = (6 * 1 + 1 * 3 * 1.5 + 1 * 1) / 10  # The regimes' shares of time are 6 : 1 : 1.
    costs = dearness * np.array([2.5, 0.5, 0.25])
    assert [each.profit for each in found.classes] == pytest.approx([4, 1, 0.5] - costs)


def test_small_prices_keep_their_digits():
    classes = [JobClass("a", price=3e-5), JobClass("b", price=1e-5)]
    result = compare(replace(load_instance("tiny"), classes=classes), ["optimal", "bs"])
    assert f"{result['bs'].profit:.11f}" in str(result)
    assert result.best.is_beyond_noise


def test_the_load_counts_the_outages():
    result = compare("outage", ["io"], load=1)
    assert result.instance.arrival_rate == pytest.approx(16 - 6 / 3.3)


def test_the_report_gives_outcomes_by_class_and_keeps_names_as_text(tmp_path):
    classes = [JobClass("<b>$x$", price=2), JobClass("_low")]
    regimes = [Regime("<i>up"), Regime("off", speeds=[0, 1])]
    instance = replace(load_instance("tiny"), classes=classes, regimes=regimes)
    result = compare(instance, ["pi"], html=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Outcomes by class" in page
    assert f"pi, &lt;b&gt;$x$</th><td>{result['pi'].classes[0].profit:.4f}" in page
    assert "<b>" not in page
    assert "<i>up" not in page


def test_a_map_has_a_panel_for_each_regime_and_class():
    titles = {ax.get_title().partition("\n")[0] for ax in plots.plot_policy("rush", "pi").axes}
    assert titles == {
        f"{z}, {j}" for z in ("night", "morning", "peak") for j in ("premium", "standard")
    }
    panels = plots.plot_regret("spot", "pi").axes[:2]
    loss = evaluate("spot", "optimal").profit - evaluate("spot", "pi").profit
    assert sum(ax.images[0].get_array().sum() for ax in panels) == pytest.approx(
        1e6 * loss, rel=0.01
    )


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.stdin", io.StringIO("1 0"))
    assert main(["play", "regions", "--jobs", "2"]) == 0
    assert "west: the price is 1, and outsourcing costs 0.8." in capsys.readouterr().out
    assert main(["plot", "indices", "regions"]) == 0
    for words, reason in [
        ("plot loss spot", "constant rates"),
        ("compare spot --trace missing.csv", "does not say when each regime holds"),
        ("compare tiers --policies rb", "use lagrangian"),
    ]:
        assert main(words.split()) != 0
        assert reason in " ".join(capsys.readouterr().err.split())
