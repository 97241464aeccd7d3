"""The regret of each action: as a map for one policy, and summed over running environments."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.oracle.solve import solve
from cloudroute_baselines.oracle.states.lumped import LumpedStates
from cloudroute_baselines.oracle.states.numbering import Numbering
from cloudroute_baselines.oracle.states.space import StateGrid, StateSpace
from cloudroute_env.envs.scalar import ScalarEnv, batch_of
from cloudroute_env.envs.vector import AutoresetEnv
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import Instance, identical_nodes
from cloudroute_env.model.states import (
    is_lumped,
    require_small,
    require_solvable,
    state_shape,
    state_strides,
)
from cloudroute_env.support import Array, Bools, Floats, Floats32, Ints, in_place

from .adapter.adapter import AgentAdapter, adapt
from .exact import job_occupancy, tabulate

REGRET, EPISODE_REGRET = "regret", "episode_regret"  # The keys in the info.
RESET_FIRST = "call reset after track_regret, and before step"


@dataclass(frozen=True, eq=False)
class RegretMap:
    """What `regret_map` found. Each array has an axis per node, indexed by its job count.

    If there are several regimes or classes, an axis for each of those comes first, in that order.

    Attributes:
        probabilities: The agent's action probabilities, along one more axis.
        occupancy: The share of the jobs that arrive in each state.
        regret: That share, times the profit lost there by not taking the best action.
    """

    probabilities: Floats
    occupancy: Floats
    regret: Floats


def _below_the_best(values: Floats) -> Floats:
    return np.ascontiguousarray(values.max(axis=1, keepdims=True) - values)


@lru_cache(maxsize=1)
def action_regrets(instance: Instance) -> Floats:
    """What each action costs over the best one, (states, actions), on the grid."""
    return _below_the_best(solve(instance).action_values)


@lru_cache(maxsize=1)
def lumped_regrets(instance: Instance) -> Floats:
    """The same on the lumped states of an instance that is solved on those."""
    return _below_the_best(solve(instance)._action_values(LumpedStates(instance)))


def regrets_on(space: StateSpace) -> Floats:
    return (action_regrets if isinstance(space, StateGrid) else lumped_regrets)(space.instance)


def regret_map(
    instance: InstanceLike, agent: AgentLike, *, deterministic: bool = True
) -> RegretMap:
    """Show in which states an agent loses against the optimum.

    Let Q be the optimal action values, π the agent's policy and p its stationary distribution. The
    regret of the state x is p(x)·Σ_a π(a | x)·(max_b Q(x, b) − Q(x, a)). Over all states the
    regrets add up to the optimum less the agent's profit.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        agent: As in `evaluate`.
        deterministic: As in `evaluate`.

    Returns:
        A `RegretMap`.

    Examples:
        >>> from cloudroute_baselines import evaluate, regret_map, solve
        >>> loss = solve("tiny").profit - evaluate("tiny", "io").profit
        >>> bool(abs(regret_map("tiny", "io").regret.sum() - loss) < 1e-8)
        True
    """
    instance = load_instance(instance)
    require_small(instance)
    table, occupancy, regret = maps_by_state(
        adapt(instance, agent, deterministic), StateGrid(instance)
    )
    shape = state_shape(instance)
    return RegretMap(table.T.reshape(*shape, -1), occupancy.reshape(shape), regret.reshape(shape))


def maps_by_state(adapter: AgentAdapter, space: StateSpace) -> tuple[Floats, Floats, Floats]:
    """The arrays of a `RegretMap`, flat, and with the actions first."""
    table = tabulate(space, adapter)
    occupancy = job_occupancy(adapter, space, table)
    return table, occupancy, occupancy * (table.T * regrets_on(space)).sum(axis=1)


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
        self.values, self.actions = action_regrets(instance).ravel(), len(instance.nodes) + 1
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

    def of_all(self, states: Array) -> Floats:
        """The regret of every action in each of the `states`."""
        return self.of(states[:, None], np.arange(self.actions))


class LumpedRegrets(RegretTable):
    """The best action values go by the lumped state, even if an agent tells replicas apart."""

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

    def of_all(self, states: Array) -> Floats:
        numbers, lumped = self._numbering.locate(states)
        return self.values[numbers[:, None], lumped]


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
