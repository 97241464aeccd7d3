"""Both ways to train the generalist's network learn, on problems that they have not met."""

import numpy as np
import pytest

from cloudroute_baselines import evaluate, load_policy
from cloudroute_baselines.oracle.solve import noting_solutions
from cloudroute_cli import main
from cloudroute_env.model.draws import parse_draw
from cloudroute_training.algorithms.generalist.ppo import ppo_on_tasks
from cloudroute_training.algorithms.generalist.problems import training_problem

HELD_OUT = ["overloaded-900", "patient-900", "base1-dbs"]


def mean_gap(agent_for):
    return np.mean([evaluate(name, agent_for(name)).gap_percent for name in HELD_OUT])


def test_no_training_problem_is_a_test_problem():
    draws = [parse_draw(training_problem(number).name) for number in range(40)]
    assert min(number for _, number in filter(None, draws)) >= 1000
    assert None in draws


@pytest.mark.slow
def test_imitation_learns(tmp_path):
    def pretrain(name, steps):
        options = f"--problems 16 --steps {steps} --workers 1"
        return main(["pretrain", "--out", str(tmp_path / name), *options.split()])

    assert [pretrain("a.npz", 1), pretrain("b.npz", 300), pretrain("b.npz", 1)] == [0, 0, 2]
    before, after = (mean_gap(lambda x, n=n: load_policy(tmp_path / f"{n}.npz", x)) for n in "ab")
    assert after < before / 5


@pytest.mark.slow
def test_ppo_learns_without_the_oracle():
    with noting_solutions() as solved:
        first, last = (ppo_on_tasks(["overloaded", "patient"], 0, n, 10) for n in (1, 1_000_000))
    assert not solved
    assert mean_gap(lambda _: last) < mean_gap(lambda _: first) / 2
