"""The horizon, the starts, the ceilings and the control variate of the default recipe."""

import json

import numpy as np
import pytest
import torch
from hypothesis import given

from cloudroute_baselines import evaluate, simulate, solve
from cloudroute_cli import main
from cloudroute_env import FiniteMDP, Instance, Node, load_instance
from cloudroute_env.model.named import NAMED_SCENARIOS
from cloudroute_env.model.states import contexts_of
from cloudroute_training import train
from cloudroute_training.benchmark.tracks.standard import SUITE
from cloudroute_training.envs.system_statistics import system_statistics
from cloudroute_training.envs.training_batch import TrainingBatch
from support import SLOW_POOL, WEB_TIER, both_algorithms, instances


def test_the_closed_forms_of_one_server_and_of_very_many():
    # M/M/1: the asymptotic variance of the number of jobs is 2ρ(1 + ρ)/(μ(1 − ρ)⁴).
    single = system_statistics(Instance(0.8, 1e-9, 0.5, "dbs", [Node(1, 1)]))
    assert (single.mean, single.deviation) == pytest.approx((4, 0.8**0.5 / 0.2), rel=1e-3)
    assert single.correlation_time == pytest.approx(0.8 * 1.8 / 0.2**2, rel=1e-2)
    many = system_statistics(Instance(400, 1, 0.5, "dbs", [Node(900, 1)]))  # The number is Poisson.
    assert (many.mean, many.deviation, many.correlation_time) == pytest.approx(
        (400, 20, 400), rel=1e-3
    )


def test_the_web_tier_forgets_long_before_a_deadline_passes():
    assert system_statistics(WEB_TIER).correlation_time < 60_000 / 30


def loss_from_the_ceilings(instance):
    statistics, mdp = system_statistics(instance), FiniteMDP(instance)
    values = solve(instance).action_values.copy()
    counts = mdp.states[:, : len(instance.nodes)]
    ceilings = statistics.ceilings.reshape(-1, counts.shape[1])[contexts_of(instance, mdp.states)]
    full = counts.sum(axis=1, keepdims=True) >= statistics.total_ceiling
    values[:, 1:][(counts >= ceilings) | full] = -np.inf
    return evaluate(
        instance, lambda seen: values.argmax(axis=1)[mdp.state_number(seen)]
    ).gap_percent


@pytest.mark.parametrize("instance", [*SUITE, SLOW_POOL, *NAMED_SCENARIOS])
def test_the_ceilings_leave_room_for_the_optimum(instance):
    assert loss_from_the_ceilings(load_instance(instance)) < 0.001


def test_a_node_that_is_worse_than_outsourcing_is_closed():
    instance = Instance(9, 1, 0.3, "des", [Node(5, 2), Node(5, 3)])  # Refunds: 1/3 and 1/4.
    assert system_statistics(instance).ceilings.tolist() == [[[0, 6]]]


@given(instances())
def test_starts_are_valid_states_on_any_instance(instance):
    batch = TrainingBatch(instance, 64, "expected", "typical")
    batch.seed(list(range(64)), list(range(64)))
    batch.restart(np.arange(64))
    assert ((batch.jobs >= 0) & (batch.jobs <= instance.capacities)).all()
    assert np.isfinite(
        [system_statistics(instance).correlation_time, system_statistics(instance).value_deviation]
    ).all()


def test_the_control_variate_keeps_the_mean_and_removes_the_luck():
    def targets(critic):
        batch, found = TrainingBatch(load_instance("hard-dbs"), 4000, "expected", "empty"), []
        batch.seed(list(range(4000)), list(range(4000)))
        batch.critic = critic
        for _ in range(20):
            batch.jobs[:] = [9, 38]
            seen, rewards, _ = batch.advance(np.ones(4000, int), np.zeros(4000, bool))
            found.append(rewards - 0.3 * seen.sum(axis=1))
        return np.array(found[1:])

    plain, quiet = targets(None), targets(lambda jobs: -0.3 * jobs.sum(dim=1))
    assert quiet.mean() == pytest.approx(plain.mean(), abs=0.005)
    assert quiet.std() < plain.std() / 50


@both_algorithms
def test_an_agent_keeps_to_its_ceilings_after_the_librarys_own_save(algorithm, tmp_path):
    model = train(algorithm, WEB_TIER, steps=1024)
    model.save(tmp_path / "model.zip")
    loaded, ceilings = (
        type(model).load(tmp_path / "model.zip"),
        system_statistics(WEB_TIER).ceilings[0, 0],
    )
    assert loaded.predict(np.array([ceilings, 5 * ceilings]), deterministic=True)[0].tolist() == [
        0,
        0,
    ]
    with torch.no_grad():
        assert loaded.predict(ceilings * [0, 1, 1, 1], deterministic=True)[0] in (0, 1)


@pytest.mark.slow
def test_ppo_beats_a_blind_split_on_the_web_tier():
    model = train("ppo", WEB_TIER, steps=300_000)
    assert simulate(WEB_TIER, model, 100_000, warmup=3000).profit > 0.9988


def test_what_rests_on_poisson_traffic_is_refused_on_a_workload():
    with pytest.raises(ValueError, match="ceilings rests on"):
        train("ppo", "tiny", steps=1024, workload={"arrivals": "bursty"}, ceilings=True)


@pytest.mark.parametrize("instance", ["tiny", "fleet10-des"])
@pytest.mark.slow
def test_the_best_index_policy_stands_beside_the_agent(instance, tmp_path, capsys):
    words = ["train", "ppo", instance, "--steps", "1024", "--out", str(tmp_path), "--resume"]
    assert main([*words, "--json"]) == 0
    baseline = json.loads(capsys.readouterr().out)["best_index_policy"]
    assert baseline["name"] == "residual"
    if instance == "tiny":
        assert baseline["profit"] == evaluate("tiny", "residual").profit
        assert main(words) == 0
        assert "less per job" in capsys.readouterr().out.partition("is residual: profit")[2]
