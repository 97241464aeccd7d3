"""Policies that look their action up by the number of the state, as the optimal one does."""

from functools import cached_property

import numpy as np

from cloudroute_baselines.agent import Policy
from cloudroute_env.model import MAX_SOLVED_STATES, Groups, Instance, require_small, state_strides
from cloudroute_env.support import Array, Floats, Ints

from .states import Numbering, StateGrid


class TablePolicy(Policy):
    """Looks the action up in `actions`, by state number."""

    def __init__(self, name: str, instance: Instance, actions: Ints) -> None:
        super().__init__(name, instance)
        self.actions = actions
        self._strides = state_strides(instance)

    def action_probabilities(self, states: Ints) -> Floats:
        return np.eye(len(self.instance.nodes) + 1)[self.actions[states @ self._strides]]


class LumpedPolicy(Policy):
    """Looks up in `table`, by counted state, which target is to get the job.

    A target is the nodes of a group that hold the same number of jobs, and the first one gets it.
    """

    def __init__(self, name: str, instance: Instance, groups: Groups, table: Array) -> None:
        super().__init__(name, instance)
        self.table, self._numbering = table, Numbering(instance, groups, instance.capacities)

    def _treats_alike(self, groups: Groups) -> bool:
        return sorted(self._numbering.groups) == sorted(map(tuple, groups))

    def _actions(self, states: Array) -> Ints:
        numbers, lumped = self._numbering.locate(states)
        return (lumped == self.table[numbers, None]).argmax(axis=1)

    def action_probabilities(self, states: Ints) -> Floats:
        chances = np.zeros((len(states), len(self.instance.nodes) + 1))
        chances[np.arange(len(states)), self._actions(states)] = 1
        return chances

    @cached_property
    def actions(self) -> Ints:
        """As a `TablePolicy` has them."""
        require_small(self.instance, MAX_SOLVED_STATES)
        batches = StateGrid(self.instance).batches()
        return np.concatenate([self._actions(states) for _, states in batches])
