"""The regret of running environments, from the states and the actions that pass by."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from cloudroute_baselines.oracle.states import Numbering
from cloudroute_env.envs import AutoresetEnv, ScalarEnv, batch_of
from cloudroute_env.model import (
    Instance,
    identical_nodes,
    is_lumped,
    require_solvable,
    state_strides,
)
from cloudroute_env.support import Array, Bools, Floats, Floats32, Ints, in_place

from ._regret import action_regrets, lumped_regrets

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
        self.values = action_regrets(instance).ravel()
        self.strides = tuple(each * (len(instance.nodes) + 1) for each in state_strides(instance))

    def __deepcopy__(self, memo: object) -> "RegretTable":
        return self

    def start(self, state: Sequence[float]) -> Any:
        """What `after` needs to know of one state."""
        return int(sum(map(operator.mul, state, self.strides)))

    def after(self, start: Any, action: int) -> np.float64:
        return self.values[start + action]

    def of_one(self, state: Sequence[float], action: int) -> float:
        return float(self.after(self.start(state), action))

    def of(self, states: Array, actions: Array) -> Floats:
        """The regret of one action in each of the `states`."""
        return self.values[states @ np.array(self.strides) + actions]


class LumpedRegrets(RegretTable):
    """The best action values go by the counted state, even if an agent tells replicas apart."""

    def __init__(self, instance: Instance) -> None:
        self.values = lumped_regrets(instance)
        self._numbering = Numbering(instance, identical_nodes(instance), instance.capacities)

    def start(self, state: Sequence[float]) -> Any:
        numbers, actions = self._numbering.locate(np.array([state]))
        return self.values[numbers[0], actions[0]]

    def after(self, start: Any, action: int) -> np.float64:
        return start[action]

    def of(self, states: Array, actions: Array) -> Floats:
        numbers, lumped = self._numbering.locate(states)
        return self.values[numbers, lumped[np.arange(len(states)), actions]]


def regret_table(instance: Instance) -> RegretTable:
    require_solvable(instance)
    return LumpedRegrets(instance) if is_lumped(instance) else RegretTable(instance)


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


class RegretAccumulator:
    """For each of so many environments, its place in the table and its episode's regret so far."""

    def __init__(self, instance: Instance, count: int) -> None:
        self._table = regret_table(instance)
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


class LumpedAccumulator(RegretAccumulator):
    """It keeps the states themselves, since the place of an action depends on them."""

    _states: Floats32

    def begin(self, rows: Bools | slice, observations: Floats32) -> None:
        self._states = getattr(self, "_states", observations).copy()
        self._states[rows], self.sums[rows] = observations[rows], 0

    def step(self, actions: Any, observations: Floats32) -> Floats:
        regrets = self._table.of(self._states, np.asarray(actions, np.int64))
        self._states[:] = observations
        self.sums += regrets
        return regrets


def regret_accumulator(instance: Instance, count: int) -> RegretAccumulator:
    return (LumpedAccumulator if is_lumped(instance) else RegretAccumulator)(instance, count)
