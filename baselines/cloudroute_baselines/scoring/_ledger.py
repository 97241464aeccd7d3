"""The regret of running environments, from the observations and the actions that pass by."""

from typing import Any, NamedTuple

import numpy as np

from cloudroute_env.model import Instance, require_small, state_shape, state_strides
from cloudroute_env.support import Bools, Floats, Floats32, Ints, in_place

from ._regret import action_regrets

REGRET, EPISODE_REGRET = "regret", "episode_regret"  # The keys in the info.


class RegretTable(NamedTuple):
    """`values[state · strides, action]`. Copies of an environment share it."""

    values: Floats
    strides: Ints

    @classmethod
    def of(cls, instance: Instance) -> "RegretTable":
        require_small(instance)
        return cls(action_regrets(instance), np.array(state_strides(state_shape(instance))))

    def __deepcopy__(self, memo: object) -> "RegretTable":
        return self


@in_place
def _enter(
    values: Floats,
    strides: Ints,
    states: Ints,
    sums: Floats,
    actions: Ints,
    observations: Floats32,
    regrets: Floats,
) -> None:
    for row in range(len(states)):
        regrets[row] = values[np.uint64(states[row]), np.uint64(actions[row])]
        sums[row] += regrets[row]
    states[:] = 0
    for k in range(len(strides)):
        for row in range(len(states)):
            states[row] += np.int32(observations[row, k]) * strides[k]


class Ledger:
    """For each of so many environments, the number of its state and its episode's regret so far."""

    def __init__(self, instance: Instance, count: int) -> None:
        self._table = RegretTable.of(instance)
        self._states, self.sums = np.zeros(count, np.int64), np.zeros(count)

    def begin(self, rows: Bools | slice, observations: Floats32) -> None:
        self._states[rows] = observations[rows].astype(np.int64) @ self._table.strides
        self.sums[rows] = 0

    def step(self, actions: Any, observations: Floats32) -> Floats:
        """The regret of `actions`, which the environments have accepted, and which led there."""
        regrets, actions = np.empty(len(self.sums)), np.asarray(actions, np.int64)
        _enter(*self._table, self._states, self.sums, actions, observations, regrets)
        return regrets

    def close_episodes(self, ended: Bools) -> Floats:
        """The sums of the episodes that have `ended`, and 0 in the other rows."""
        sums = np.where(ended, self.sums, 0.0)
        self.sums[ended] = 0
        return sums
