"""The general learners, on textbook problems that have nothing to do with our model."""

from functools import partial

import numpy as np
import pytest
from gymnasium import spaces
from scipy.optimize import linprog
from scipy.stats import binom

from cloudroute_training.algorithms.tabular import ValueTable
from cloudroute_training.benchmark.tracks import TRACKS

LEARNERS = TRACKS["unseen"].learners


class Mdp:
    """A track's environment, for moves[action, state, next] and rewards[action, state]."""

    def __init__(self, moves, rewards, steps, observations=None):
        self.moves, self.rewards, self.steps_left = moves, rewards, steps
        self.seen = np.arange(len(moves[0]))[:, None] if observations is None else observations
        self.seen = self.seen.astype("f4")
        self.action_space = spaces.Discrete(2)
        self.observation_space = spaces.Box(0, self.seen.max(axis=0))
        self.levels = self.seen.max(axis=0).astype(int) + 1
        self.rng, self.sums = np.random.default_rng(0), moves.cumsum(axis=2)

    def vector(self, copies, max_episode_steps):
        self.states = np.zeros(copies, int)
        return self

    def reset(self):
        return self.seen[self.states], {}

    def step(self, actions):
        self.steps_left -= len(actions)
        assert self.steps_left >= 0
        rewards, sums = self.rewards[actions, self.states], self.sums[actions, self.states]
        self.states = (self.rng.random((len(actions), 1)) < sums).argmax(axis=1)
        return self.seen[self.states], rewards, None, None, {}

    def learned(self, name, **settings):
        choice = LEARNERS[name](self, 0, **settings)(self.seen)
        return choice if choice.ndim == 1 else choice.argmax(axis=1)

    def gain(self, actions):
        chain = self.moves[actions, np.arange(len(actions))]
        return np.linalg.matrix_power(chain, 4096)[0] @ self.rewards[actions, np.arange(len(chain))]

    def best_gain(self):
        count = len(self.seen)
        balance = np.hstack([(moves - np.eye(count)).T for moves in self.moves])
        rows = np.vstack([balance, np.ones(2 * count)])
        return -linprog(-self.rewards.ravel(), A_eq=rows, b_eq=np.eye(count + 1)[-1]).fun


def two_loops():
    """From state 0, one loop of five steps pays 1 on its first step, and the other 2 on its last.

    So the first is better exactly if 2 * discount**4 < 1, or the discount is below 0.841.
    """
    following = [[1, 2, 3, 4, 0, 6, 7, 8, 0], [5, 2, 3, 4, 0, 6, 7, 8, 0]]
    rewards = np.zeros((2, 9))
    rewards[0, 0], rewards[:, 8] = 1, 2
    return Mdp(np.eye(9)[following], rewards, 20_000)


def access_control():
    """Example 10.2 of Sutton and Barto (2018): ten servers, and customers who pay 1, 2, 4 or 8."""
    free, priority = np.divmod(np.arange(44), 4)
    left = np.array([free, np.maximum(free - 1, 0)])[:, :, None]
    moves = binom.pmf(free - left, 10 - left, 0.06) / 4
    rewards = np.array([np.zeros(44), (free > 0) * 2.0**priority])
    return Mdp(moves, rewards, 400_000, np.column_stack([free, np.eye(4)[priority]]))


def river_swim():
    """Six states in a row. Drifting pays a little at the left end, and swimming 1 at the right."""
    moves = np.array([np.eye(6, k=-1), np.eye(6, k=1) * 0.35 + np.eye(6, k=-1) * 0.05])
    moves += np.eye(6) * (1 - moves.sum(axis=2, keepdims=True))
    rewards = np.zeros((2, 6))
    rewards[0, 0], rewards[1, 5] = 0.005, 1
    return Mdp(moves, rewards, 50_000)


EXPLORING = {"exploration": 0.5, "halving": 30}
TEXTBOOK = {
    "q-learning": EXPLORING,
    "rvi-q": EXPLORING,
    "discounted-q": EXPLORING | {"discount": 0.95},
    "centred-q": EXPLORING | {"discount": 0.95},
    "psrl": {"prior": 1, "spread": 1, "discount": 0.95},
}


@pytest.mark.parametrize("name", TEXTBOOK)
@pytest.mark.slow
def test_a_tabular_learner_finds_the_best_gain_of_the_access_control_task(name):
    task = access_control()
    assert task.gain(np.ones(44, int)) < 0.8 * task.best_gain()
    assert task.gain(task.learned(name, **TEXTBOOK[name])) > 0.98 * task.best_gain()


@pytest.mark.parametrize("name", ["q-learning", "rvi-q"])
def test_an_average_reward_learner_waits_for_the_greater_reward(name):
    assert two_loops().learned(name, **EXPLORING)[0] == 1


@pytest.mark.parametrize("name", ["discounted-q", "centred-q", "psrl"])
def test_a_discounted_learner_changes_its_mind_where_the_closed_form_says(name):
    def choice(discount):
        return two_loops().learned(name, **TEXTBOOK[name] | {"discount": discount})[0]

    assert (choice(0.82), choice(0.86)) == (0, 1)


def test_only_centring_makes_a_constant_in_the_rewards_harmless():
    def gain(name, constant):
        task = access_control()
        task.rewards, task.steps_left = task.rewards + constant, 50_000
        return task.gain(task.learned(name, exploration=0.1, halving=30, discount=0.99)) - constant

    assert gain("centred-q", 100) > 0.95 * gain("centred-q", 0) > gain("discounted-q", 100)


def test_posterior_sampling_crosses_the_river_where_random_actions_do_not():
    swims = partial(np.array_equal, np.ones(6))
    assert swims(river_swim().learned("psrl", **TEXTBOOK["psrl"]))
    assert not swims(river_swim().learned("q-learning", exploration=0.1))


def test_the_average_reward_moves_eta_times_as_far_as_the_values():
    """So it is always η times their sum (Wan et al., 2021), and it tends to the best gain."""
    task = two_loops()
    table, mean = ValueTable(task, 0), 0.0
    for step in table.steps(0.5):
        mean = table.learn(step, mean, 1.0, 30, 0.2)
    assert mean == pytest.approx(0.2 * table.values.sum())
    assert mean == pytest.approx(task.best_gain(), abs=1e-3)


def test_the_factored_model_finds_the_best_gain_of_the_access_control_task():
    task = access_control()
    task.steps_left = 50_000
    assert task.gain(task.learned("factored", ridge=1)) > 0.97 * task.best_gain()


def test_least_squares_solves_the_chain_walk_of_its_paper():
    """Twenty states pay at both ends, and a tenth of the moves go the wrong way."""
    left, right = (np.eye(20)[np.clip(np.arange(20) + step, 0, 19)] for step in (-1, 1))
    moves = np.array([0.9 * left + 0.1 * right, 0.9 * right + 0.1 * left])
    task = Mdp(moves, np.tile(np.isin(np.arange(20), [0, 19]), (2, 1)).astype(float), 30_000)
    found = task.learned("lspi", exploration=30_000, discount=0.9, ridge=1e-4, knots=6)
    assert found.tolist() == [0] * 10 + [1] * 10
