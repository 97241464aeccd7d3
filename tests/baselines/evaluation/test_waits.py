"""The mean wait, and the share of jobs that start in time."""

import math
from dataclasses import replace

import pytest

from cloudroute_baselines import compare
from cloudroute_env import Instance, Node, load_instance
from support import with_everything


def test_patient_jobs_wait_as_erlangs_formula_says():
    instance = Instance(4, 1e-7, 1, "dbs", [Node(5, 1, 200)])
    terms = [4**n / math.factorial(n) for n in range(6)]
    delayed = 5 * terms[5] / (sum(terms[:5]) + 5 * terms[5])
    row = compare(instance, "jsq", within=0.5)["jsq"]
    assert row.mean_wait == pytest.approx(delayed, rel=1e-5)
    assert row.started_within == pytest.approx(1 - delayed * math.exp(-0.5), rel=1e-5)


@pytest.mark.parametrize("deadline", ["dbs", "des"])
def test_exact_waits_agree_with_those_of_single_jobs(deadline):
    instance = replace(load_instance("tiny"), deadline=deadline)
    exact = compare(instance, "io,two-choices", within=0.4)
    for row in compare(instance, "io,two-choices", within=0.4, workload={}):
        assert row.mean_wait == pytest.approx(exact[row.name].mean_wait, rel=0.015)
        assert row.started_within == pytest.approx(exact[row.name].started_within, abs=0.004)


def test_jobs_give_up_at_their_rate_for_as_long_as_they_wait():
    instance = replace(
        with_everything("dbs"),
        regimes=[replace(r, speeds=None) for r in with_everything("dbs").regimes],
    )
    found = compare(instance, "pi,round-robin", within=1e9)
    row = found["pi"]
    waited = row.mean_wait * (1 - row.outsourced)
    assert row.abandoned == pytest.approx(instance.abandonment_rate * waited)
    assert row.started_within == pytest.approx(1 - row.outsourced - row.abandoned)
    assert found["round-robin"].mean_wait is None
    with pytest.raises(ValueError, match="speeds that never change"):
        compare(with_everything("dbs"), "pi", within=1)


def test_the_waits_and_the_report_keep_the_files_units(tmp_path):
    nodes = [{"servers": 3, "service_time": "4 min"}]
    system = {
        "arrival_rate": "42/h",
        "patience": "1.5 min",
        "outsourcing_cost": 0.5,
        "nodes": nodes,
    }
    found = compare(system, "pi,round-robin", within="20 s", html=tmp_path / "page.html", load=1)
    assert f"{found['pi'].mean_wait:.3g} s" in str(found)
    assert "The waits are simulated for round-robin." in found.notes
    page = (tmp_path / "page.html").read_text()
    assert all(text in page for text in ("45/h", "1.5 min", ">4 min<", "start within 20 s"))
    with pytest.raises(ValueError, match="within must be"):
        compare(system, "pi", within="soon")
