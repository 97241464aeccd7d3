"""The default recipe in short runs, and DQN where a single choice changes little."""

import json

import numpy as np
import pytest
import torch

from cloudroute_baselines import evaluate, make_policy, optimal_split, simulate
from cloudroute_env import Instance, Node
from cloudroute_env.envs.setting import Setting
from cloudroute_training import train
from cloudroute_training.envs.system_statistics import system_statistics
from cloudroute_training.runs.saving import SHIPPED
from cloudroute_training.runs.train import plan
from support import both_algorithms

# At a load of 1.3. The first node can serve 1 job in 300, and equal chances would send it 1 in 6.
CROWDED = Instance(
    195, 0.01, 0.6, "dbs", [Node(1, 0.6), Node(8, 2), Node(40, 0.7), Node(4, 1), Node(34, 3)]
)


def settings(algorithm, steps, recipe="tuned", name="base1-dbs"):
    return plan(algorithm, Setting.of(name), 0, steps, recipe, {}).settings


@both_algorithms
@pytest.mark.parametrize("name", ["base1-dbs", "hard-des", "rush"])
def test_a_long_run_has_the_settings_of_the_shipped_agent(algorithm, name):
    recorded = json.loads((SHIPPED / algorithm / name / "agent.json").read_text())["settings"]
    found = settings(algorithm, None, name=name)
    assert found == {key: pytest.approx(value) for key, value in recorded.items()}


@both_algorithms
def test_a_shorter_run_updates_more_often_for_each_step(algorithm):
    def steps_per_update(steps):
        found = settings(algorithm, steps)
        if algorithm == "dqn":
            return found["n_envs"] * found["train_freq"]
        assert found["n_steps"] * found["n_envs"] % found["batch_size"] == 0
        return found["batch_size"] / found["n_epochs"]

    found = [steps_per_update(steps) for steps in (1, 10**5, 3 * 10**5, 10**6, 3 * 10**6, 10**7)]
    assert found == sorted(found)
    assert found[0] == found[1] < found[-1] / 16


@both_algorithms
def test_only_the_number_of_environments_follows_the_steps_in_the_plain_recipe(algorithm):
    short = plan(algorithm, Setting.of("base1-dbs"), 0, 10**5, "plain", {"n_envs": 1024})
    assert short.settings == settings(algorithm, 10**7, "plain")
    assert [settings(algorithm, n, "plain")["n_envs"] for n in (10**5, 10**6)] == [32, 64]


@pytest.mark.slow
@both_algorithms
def test_a_hundred_thousand_steps_beat_the_simple_rules_by_far(algorithm):
    name = "classes-2000"
    simple = min(evaluate(name, rule).gap_percent for rule in ("bs", "io", "jsq"))
    assert evaluate(name, train(algorithm, name, steps=100_000)).gap_percent < simple / 4


@pytest.mark.slow
@both_algorithms
def test_a_short_run_beats_the_split_on_an_overloaded_system(algorithm):
    policies = train(algorithm, CROWDED, steps=100_000), make_policy("residual", CROWDED)
    agent, best = (simulate(CROWDED, each, 100_000, warmup=2000).profit for each in policies)
    assert agent > max(optimal_split(CROWDED).profit, best - 0.005)


def test_dqn_explores_by_the_nodes_speeds_and_within_the_ceilings():
    def explored(**more):
        model = train("dqn", CROWDED, steps=16_000, learning_starts=10**6, **more)
        buffer, ceilings = model.replay_buffer, system_statistics(CROWDED).ceilings.ravel()
        jobs, actions = buffer.observations[: buffer.pos], buffer.actions[: buffer.pos]
        is_closed, joins = jobs >= ceilings, actions == np.arange(1, 6)
        return (joins & is_closed).sum(), joins[~is_closed.any(axis=2)].mean(axis=0)

    assert explored()[0] == 0 < explored(typical_exploration=False)[0]
    shares = np.array([0.6, 16, 28, 4, 102]) / 150.6 / 1.05
    assert explored(ceilings=False)[1] == pytest.approx(shares, abs=0.03)


@pytest.mark.parametrize(
    ("increase", "limit", "right"), [(0, 1, 0.2), (0.5, 1, 0.2 / (1 - 0.5)), (0.5, 0.1, 0.25)]
)
def test_the_gap_between_two_actions_grows_as_the_closed_form_says(increase, limit, right):
    """The node is always free again, and so outsourcing loses exactly its cost."""
    idle = Instance(1, 1, 0.2, "dbs", [Node(3, 1e6)])
    more = {"gap_increase": increase, "gap_limit": limit, "exploration_final_eps": 1.0}
    model = train("dqn", idle, steps=16_000, target_update_interval=256, batch_size=64, **more)
    outsourced, taken = model.q_net(torch.zeros(1, 1))[0].tolist()
    assert taken - outsourced == pytest.approx(right, abs=0.02)
