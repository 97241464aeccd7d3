"""What the tabular learners share: a number for each state, and a value for each action there."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cloudroute_env.envs.tabular import numbering, table_size
from cloudroute_env.support import Array, Floats, Ints, kernel
from cloudroute_training.envs.budgeted_env import BudgetedEnv

COPIES = 16

Rule = Callable[[Array], Floats]


class Step(NamedTuple):
    """One step of each system, from the states numbered `now` to those numbered `then`."""

    now: Ints
    actions: Ints
    rewards: Floats
    then: Ints


def greedy(values: Floats, visits: Array, number: Callable[[Array], Ints]) -> Rule:
    """The best action of those tried. In a state never met, each is as likely as it was overall."""
    chances = np.eye(values.shape[1])[np.where(visits > 0, values, -np.inf).argmax(axis=1)]
    chances[~visits.any(axis=1)] = visits.sum(axis=0) / visits.sum()
    return lambda observations: chances[number(observations)]


def epsilon_greedy(values: Floats, epsilon: float, rng: np.random.Generator) -> Ints:
    """The best action of each row, or with the chance `epsilon` any action."""
    explores = rng.random(len(values)) < epsilon
    return np.where(
        explores, rng.integers(values.shape[1], size=len(values)), values.argmax(axis=1)
    )


class ValueTable:
    """Action values that start at 0, and the systems on which they are learned."""

    def __init__(self, env: BudgetedEnv, seed: int) -> None:
        copies = min(COPIES, env.steps_left)
        self._envs = env.vector(copies, max_episode_steps=None)
        self._rounds = env.steps_left // copies
        seen, self.rng = self._envs.reset()[0], np.random.default_rng(seed)
        states, self._number = table_size(env.levels), numbering(env, env.levels)
        self.values, self.visits = np.zeros((2, states, env.action_space.n))  # type: ignore[attr-defined]
        self._starts = self._number(seen)

    def steps(self, exploration: float) -> Iterator[Step]:
        """Use up the steps. The share of random actions falls from `exploration` to 0."""
        now = self._starts
        for done in range(self._rounds):
            epsilon = exploration * (1 - done / self._rounds)
            actions = epsilon_greedy(self.values[now], epsilon, self.rng)
            seen, rewards, *_ = self._envs.step(actions)
            before, now = now, self._number(seen)
            yield Step(before, actions, rewards, now)

    def learn(
        self, step: Step, offset: float, discount: float, halving: float, eta: float = 0.0
    ) -> float:
        """Move Q(x, a) towards r − offset + discount · max Q(x′, ·), and return the new offset.

        After n visits to a pair, its step size is `halving` / (`halving` + n). Those have no finite
        sum, and their squares have one. The offset moves `eta` times as far as the value.
        """
        return _learn(self.values, self.visits, *step, offset, discount, float(halving), float(eta))

    def rule(self) -> Rule:
        return greedy(self.values, self.visits, self._number)


@kernel
def _learn(
    values: Floats,
    visits: Floats,
    now: Ints,
    actions: Ints,
    rewards: Floats,
    then: Ints,
    offset: float,
    discount: float,
    halving: float,
    eta: float,
) -> float:
    for row in range(len(now)):
        state, action = now[row], actions[row]
        error = rewards[row] - offset + discount * values[then[row]].max() - values[state, action]
        change = error * halving / (halving + visits[state, action])
        values[state, action] += change
        visits[state, action] += 1
        offset += eta * change
    return offset
