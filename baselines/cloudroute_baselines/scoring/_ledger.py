"""The regret of running environments, from the states and the actions that pass by."""

import operator
from typing import Any

import numpy as np

from cloudroute_env.envs import AutoresetEnv, ScalarEnv, batch_of
from cloudroute_env.model import Instance, require_small, state_strides
from cloudroute_env.support import Bools, Floats, Floats32, Ints, in_place

from ._regret import action_regrets

REGRET, EPISODE_REGRET = "regret", "episode_regret"  # The keys in the info.
RESET_FIRST = "call reset after track_regret, and before step"


def wrapped_by(env: Any) -> Any:
    """What a wrapper of any library is around, or None."""
    return vars(env).get("venv", vars(env).get("env"))


def true_states(env: Any) -> Floats32:
    """A row for each copy, for environments whose observations are something else."""
    if isinstance(env, ScalarEnv | AutoresetEnv):
        return batch_of(env).jobs.astype(np.float32)
    if (inner := wrapped_by(env)) is not None:
        return true_states(inner)
    return np.array(env.get_attr("_true_state"), np.float32)


class RegretTable:
    """An action's regret is `values[observation · strides + action]`. Copies share the table."""

    def __init__(self, instance: Instance) -> None:
        require_small(instance)
        self.values = action_regrets(instance).ravel()
        self.strides = tuple(each * (len(instance.nodes) + 1) for each in state_strides(instance))

    def __deepcopy__(self, memo: object) -> "RegretTable":
        return self

    def start(self, observation: Floats32) -> int:
        """Where the regrets of one state begin."""
        return int(sum(map(operator.mul, observation.tolist(), self.strides)))


@in_place
def _enter(
    values: Floats,
    strides: tuple[int, ...],
    starts: Ints,
    sums: Floats,
    actions: Ints,
    observations: Floats32,
    regrets: Floats,
) -> None:
    """`strides` is a tuple so that the loop over the observation is unrolled."""
    for row in range(len(starts)):
        regret, start = values[np.uint64(starts[row] + actions[row])], np.int64(0)
        for k in range(len(strides)):
            start += np.int32(observations[row, k]) * strides[k]
        regrets[row], starts[row] = regret, start
        sums[row] += regret


class Ledger:
    """For each of so many environments, its place in the table and its episode's regret so far."""

    def __init__(self, instance: Instance, count: int) -> None:
        self._table = RegretTable(instance)
        self._starts, self.sums = np.zeros(count, np.int64), np.zeros(count)

    def begin(self, rows: Bools | slice, observations: Floats32) -> None:
        self._starts[rows] = observations[rows].astype(np.int64) @ self._table.strides
        self.sums[rows] = 0

    def step(self, actions: Any, observations: Floats32) -> Floats:
        """The regret of `actions`, which the environments have accepted, and which led there."""
        table, actions = self._table, np.asarray(actions, np.int64)
        regrets = np.empty(len(actions))
        _enter(table.values, table.strides, self._starts, self.sums, actions, observations, regrets)
        return regrets

    def close_episodes(self, ended: Bools) -> Floats:
        """The sums of the episodes that have `ended`, and 0 in the other rows."""
        sums = np.where(ended, self.sums, 0.0)
        self.sums[ended] = 0
        return sums
