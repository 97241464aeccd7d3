"""Agents on fleets of replicas: who gets an exact gap, who gets regret, and what can be kept."""

import io
import json
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from cloudroute_baselines import (
    Policy,
    compare,
    estimate_gap,
    evaluate,
    load_policy,
    make_policy,
    regret_map,
    solve,
    track_regret,
)
from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.plots import plot_policy
from cloudroute_baselines.plots.sketch import sketch
from cloudroute_cli import main
from cloudroute_env import FiniteMDP, Instance, Node, TooLargeError, save_instance
from cloudroute_training import export_policy, make_vec_env
from support import FLEETS, ID, with_everything, written_out

SMALL = Instance(8, 0.5, 0.4, "dbs", [Node(1, 2, 3, "fast", 3), Node(2, 1, 4, "slow")])
LARGE = Instance(17, 0.5, 0.4, "dbs", [Node(1, 2, 3, "fast", 4), Node(1, 1, 2, "slow", 12)])
MIXED = replace(
    with_everything("des"), nodes=[Node(2, 2, 3, replicas=2), Node(1, 1, 2, replicas=3)]
)


def favouring_the_first(seen):
    """It takes the shortest queue, but sees the first replica's as shorter than it is."""
    lengths = seen[:, :4] - [1.5, 0, 0, 0]
    return np.where(lengths.min(axis=1) < 2, lengths.argmin(axis=1) + 1, 0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_interval_covers_the_grids_gap_for_an_agent_that_tells_replicas_apart():
    truth = evaluate(written_out(SMALL), favouring_the_first).gap_percent
    assert evaluate(SMALL, favouring_the_first).gap_percent == pytest.approx(truth, abs=1e-6)
    found = [estimate_gap(SMALL, favouring_the_first, 8000, s, warmup=100) for s in range(100)]
    assert 89 <= sum(abs(each.gap_percent - truth) <= each.ci95 for each in found) <= 99
    assert max(each.ci95 for each in found) < truth / 5


class Mine(Policy):
    def action_probabilities(self, states):
        return np.eye(17)[favouring_the_first(states)]


@pytest.mark.parametrize(
    "agent", [favouring_the_first, Mine("mine", LARGE), make_policy("jsq", LARGE, ties="first")]
)
def test_such_an_agent_is_never_exact_on_the_counts(agent, monkeypatch):
    monkeypatch.setattr("cloudroute_baselines.evaluation.estimate.DEFAULT_JOBS", 20_000)
    with pytest.raises(TooLargeError, match=r"may tell replicas apart.*estimate_gap"):
        evaluate(LARGE, agent)
    result = compare(LARGE, {"pi": "pi", "mine": agent})
    assert (result.gap_to, [row.method for row in result]) == ("optimum", ["exact", "estimated"])


def test_regret_finds_the_exact_gap_of_an_index_where_no_grid_fits():
    exact, found = evaluate(LARGE, "rb"), estimate_gap(LARGE, "rb", 100_000)
    assert abs(found.gap_percent - exact.gap_percent) < 2 * found.ci95 < exact.gap_percent / 3
    assert estimate_gap(LARGE, "optimal", 5000).gap_percent == 0
    behind = estimate_gap(LARGE, "rb", 10_000, wrap=lambda env: env, warmup=200)
    assert abs(behind.gap_percent - exact.gap_percent) < 2 * behind.ci95


@pytest.mark.parametrize("kind", ["scalar", "vector", "sb3", "stale"])
def test_the_tracked_regret_is_that_of_the_grid(kind):
    def regrets(instance):
        makers = {
            "scalar": lambda: gym.make(ID, instance=instance),
            "vector": lambda: gym.make_vec(ID, 3, instance=instance, max_episode_steps=20),
            "sb3": lambda: make_vec_env(instance, 3, seed=1),
            "stale": lambda: gym.make("cloudroute_env:CloudRouteStale-v0", instance=instance),
        }
        env, shape = track_regret(makers[kind]()), (3,) * (kind in ("vector", "sb3"))
        env.reset() if kind == "sb3" else env.reset(seed=1)
        infos = [env.step(a)[-1] for a in np.random.default_rng(0).integers(6, size=(60, *shape))]
        return np.array([[i["regret"] for i in x] if kind == "sb3" else x["regret"] for x in infos])

    assert regrets(MIXED) == pytest.approx(expected := regrets(written_out(MIXED)), abs=1e-6)
    assert expected.max() > 0.1


def test_the_optimal_policy_acts_on_the_whole_observation():
    policy, mdp = solve(MIXED).policy, FiniteMDP(MIXED)
    values = solve(written_out(MIXED)).action_values
    actions = policy.predict(mdp.states)[0]
    assert values[np.arange(len(values)), actions] == pytest.approx(values.max(axis=1), abs=1e-6)
    assert (policy.actions == actions).all()


@pytest.mark.parametrize("name", ["p.json", "p.csv"])
@pytest.mark.parametrize("fleet", [LARGE, MIXED], ids=["large", "mixed"])
def test_exports_come_back_as_they_were(fleet, name):
    for policy in ("optimal", "pi", "bs"):
        export_policy(policy, fleet, name, overwrite=True)
        loaded = evaluate(fleet, load_policy(name, fleet))
        assert loaded.profit == pytest.approx(evaluate(fleet, policy).profit, abs=1e-9)


def test_a_program_that_follows_the_files_rule_acts_optimally():
    export_policy("optimal", SMALL, "p.json")
    content = json.loads(Path("p.json").read_text(encoding="utf-8"))
    rows = {tuple(row[:-1]): row[-1] for row in content["sorted"]}

    def act(counts):
        order = [k for g in content["groups"] for k in sorted(g, key=lambda k: -counts[k - 1])]
        return [0, *order][rows[tuple(counts[k - 1] for k in order)]]

    assert content["format_version"] == 4
    assert evaluate(written_out(SMALL), lambda seen: list(map(act, seen))).gap_percent == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c["sorted"].pop(3), "99 rows for 100 lumped states"),
        (lambda c: c["sorted"].__setitem__(3, c["sorted"][4]), "one row for each lumped state"),
        (lambda c: c["sorted"][3].pop(), "a job count for each node"),
        (lambda c: c["sorted"][3].__setitem__(-1, 9), "from 0 to 4"),
        (lambda c: c["sorted"][3].__setitem__(0, -1), "at least 0"),
        (lambda c: c["sorted"][3].__setitem__(0, 10**12), "capacities"),
        (lambda c: c["groups"][0].__setitem__(0, 2), "exactly one of the groups"),
        (lambda c: c["groups"].pop(), "3 nodes, not 4"),
    ],
)
def test_a_damaged_table_is_refused(change, message):
    export_policy("optimal", SMALL, "p.json")
    change(content := json.loads(Path("p.json").read_text(encoding="utf-8")))
    Path("p.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match=message):
        load_policy("p.json", SMALL)


def test_an_export_is_refused_for_the_kinds_in_another_order():
    one, other = Node(1, 2, 3, "a", 2), Node(1, 1, 3, "b", 3)
    export_policy("optimal", replace(SMALL, nodes=[one, other]), "p.json")
    with pytest.raises(ValueError, match="agent's order"):
        load_policy("p.json", replace(SMALL, nodes=[other, one]))


def test_the_picture_sums_the_grids_map_over_each_kind():
    drawn, maps, served = sketch(adapt(SMALL, "io"), with_ties=False)
    whole, totals = regret_map(written_out(SMALL), "io"), np.indices((4, 4, 4)).sum(axis=0)
    for part in ("occupancy", "regret"):
        summed = [getattr(whole, part)[totals == total].sum(axis=0) for total in range(10)]
        assert getattr(maps, part) == pytest.approx(np.array(summed), abs=1e-8)
    found = evaluate(SMALL, "io")
    assert sum(served.values()) == pytest.approx(1 - found.outsourced - found.abandoned)
    assert drawn.capacities == (9, 4)
    assert plot_policy(LARGE, "optimal").axes[0].get_xlabel() == "jobs at 4 × fast"
    assert plot_policy(SMALL, "pi", nodes=[4, 2]).axes[0].get_xlabel() == "jobs at slow"


def test_a_fleet_that_is_too_large_keeps_the_bound_and_gets_advice():
    fleet = Instance(40, 0.5, 0.4, "dbs", [Node(1, 1, 9, "web", 40)])
    result = compare(fleet, "pi", jobs=20_000)
    assert result.gap_to == "upper bound"
    assert "capacity of 5 for 40 × web, there would be 1,221,759 lumped states" in str(result)


def test_the_commands(capsys, monkeypatch):
    save_instance(LARGE, "fleet.toml")
    monkeypatch.setattr("sys.stdin", io.StringIO("16 16 0"))
    for line in ("solve fleet.toml", "compare fleet.toml --policies pi --html r.html"):
        assert main(line.split()) == 0
        assert (
            "(4 × fast, 12 × slow), DBS, load 0.85, 3,185 lumped states" in capsys.readouterr().out
        )
    assert "served at 12 × slow" in Path("r.html").read_text(encoding="utf-8")
    assert main(["play", "fleet.toml"]) == 0
    assert "in your 3 situations" in capsys.readouterr().out


def test_the_residual_index_treats_replicas_alike_and_is_close_to_the_optimum():
    assert adapt(FLEETS["sixteen"], "residual").is_lumped
    assert evaluate(FLEETS["sixteen"], "residual").gap_percent < 0.2
