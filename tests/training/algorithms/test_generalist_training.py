"""Both ways to train the generalist's network learn, on problems that they have not met."""

import gymnasium as gym
import numpy as np
import pytest

from cloudroute_baselines import evaluate, load_policy, make_policy
from cloudroute_baselines.oracle.solve import noting_solutions
from cloudroute_baselines.policies.generalist.features import features_of
from cloudroute_cli import main
from cloudroute_env import load_instance, make_fleet
from cloudroute_env.model.draws import parse_draw
from cloudroute_training.algorithms.generalist.labels import _by_the_residual_index
from cloudroute_training.algorithms.generalist.ppo import ppo_on_tasks
from cloudroute_training.algorithms.generalist.problems import training_problem
from cloudroute_training.algorithms.generalist.rollouts import mean_departures

HELD_OUT = ["overloaded-900", "patient-900", "base1-dbs"]


def mean_gap(agent_for):
    return np.mean([evaluate(name, agent_for(name)).gap_percent for name in HELD_OUT])


def test_no_training_problem_is_a_test_problem():
    draws = [parse_draw(training_problem(number).name) for number in range(40)]
    assert min(number for _, number in filter(None, draws)) >= 1000
    assert None in draws


def test_the_labels_of_a_fleet_are_the_choices_of_the_residual_index():
    """Its prices alone tie among idle servers, and would not teach which of them fills first."""
    fleet = make_fleet(10, "dbs", seed=3)
    states, regrets = _by_the_residual_index(fleet, 0)
    chosen = make_policy("residual", fleet).predict(states)[0]
    assert np.mean(regrets.argmin(axis=1) == chosen) > 0.98
    assert np.median(np.sort(regrets)[:, 1]) > 1e-3


def test_the_mean_departures_are_those_of_the_environment():
    instance = load_instance("outage")
    layout, nodes = features_of(instance).layout, len(instance.nodes)
    envs, state = gym.make_vec("CloudRoute-v0", 20_000, instance=instance), [3, 2, 4]
    seen = envs.reset(seed=0, options={"state": state})[0]
    left = state - envs.step(np.zeros(len(seen), int))[0][:, :nodes]
    means = mean_departures(instance, layout)[:, layout.firsts + state]
    assert left.mean(axis=0) == pytest.approx(seen[:, nodes:].mean(axis=0) @ means, abs=0.02)


@pytest.mark.slow
def test_imitation_learns(tmp_path):
    def pretrain(name, steps):
        options = f"--problems 60 --steps {steps} --workers 1"
        return main(["pretrain", "--out", str(tmp_path / name), *options.split()])

    assert [pretrain("a.npz", 1), pretrain("b.npz", 700), pretrain("b.npz", 1)] == [0, 0, 2]
    before, after = (mean_gap(lambda x, n=n: load_policy(tmp_path / f"{n}.npz", x)) for n in "ab")
    assert after < before / 5


@pytest.mark.slow
def test_ppo_learns_without_the_oracle():
    with noting_solutions() as solved:
        first, last = (ppo_on_tasks(["overloaded", "patient"], 0, n, 10) for n in (1, 1_000_000))
    assert not solved
    assert mean_gap(lambda _: last) < mean_gap(lambda _: first) / 2
