"""The problem as a finite MDP with explicit matrices."""

from __future__ import annotations

import math
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._files import InstanceLike, load_instance
from ._instance import Instance, queues, title
from ._queue import death_rate, miss
from ._spaces import checked_states

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

MAX_STATES = 5_000_000


class TooLargeError(ValueError):
    """The instance has more states than an exact method takes."""


def count_states(instance: Instance) -> int:
    return math.prod(capacity + 1 for capacity in instance.capacities)


def state_strides(shape: tuple[int, ...]) -> tuple[int, ...]:
    """What one more job at each node adds to a state's number."""
    return tuple(math.prod(shape[k + 1 :]) for k in range(len(shape)))


def all_states(shape: tuple[int, ...]) -> NDArray[np.int32]:
    """The job counts of every state, in the order of their numbers."""
    return np.indices(shape, np.int32).reshape(len(shape), -1).T


def format_count(count: int) -> str:
    """Write a state count, which may have thousands of digits."""
    return f"{count:,}" if count < 10**15 else f"{Decimal(count):.1e}"


def require_small(
    instance: Instance,
    limit: int = MAX_STATES,
    what: str = "exact methods",
    instead: str = "simulate and upper_bound, as `cloudroute compare` does",
) -> None:
    count = count_states(instance)
    if count > limit:
        raise TooLargeError(
            f"{title(instance)} has {format_count(count)} states, over the limit of {limit:,} "
            f"for {what}; use {instead}"
        )


class FiniteMDP:
    """The uniformized chain of an instance, one tick per transition.

    In state s, action a says where a job goes should one arrive on this tick, and
    `rewards[s, a]` is that job's expected profit. Arrivals see time averages, so a policy's
    average reward per tick is its profit per job. States are numbered in C order over `shape`.
    """

    def __init__(self, instance: InstanceLike) -> None:
        self.instance = load_instance(instance)
        require_small(self.instance)
        self.shape = tuple(capacity + 1 for capacity in self.instance.capacities)
        self.num_states = count_states(self.instance)
        self.num_actions = len(self.shape) + 1
        self._strides = state_strides(self.shape)
        self._queues = queues(self.instance)
        top_rates = map(death_rate, self._queues, self.instance.capacities)
        self.tick_rate = self.instance.arrival_rate + float(sum(top_rates))

    @cached_property
    def states(self) -> NDArray[np.int32]:
        """The job counts of every state, (states, nodes)."""
        return all_states(self.shape)

    def state_number(self, observations: ArrayLike) -> Any:
        """The number of one observation's state, or an array of them for a batch."""
        numbers = checked_states(self.instance, observations, "observation") @ self._strides
        return numbers if numbers.ndim else int(numbers)

    def observation(self, numbers: ArrayLike) -> NDArray[np.float32]:
        """The observation of one state number, or a batch of them for an array."""
        array = np.asarray(numbers)
        if array.dtype.kind not in "iu" or ((array < 0) | (array >= self.num_states)).any():
            raise ValueError(f"a state number must be whole and from 0 to {self.num_states - 1}")
        return np.stack(np.unravel_index(array, self.shape), axis=-1).astype(np.float32)

    @cached_property
    def rewards(self) -> NDArray[np.float64]:
        """The expected profit of the arriving job, (states, actions)."""
        rewards = np.full((self.num_states, self.num_actions), 1 - self.instance.outsourcing_cost)
        for k, (queue, jobs) in enumerate(zip(self._queues, self.states.T, strict=True)):
            room = jobs < self.instance.capacities[k]
            rewards[room, k + 1] = 1 - miss(queue, jobs[room])
        return rewards

    @cached_property
    def transitions(self) -> list[csr_matrix]:
        """One sparse (states, states) matrix of probabilities per action."""
        from scipy.sparse import diags

        def moves(rates: NDArray[np.float64], offset: int) -> csr_matrix:
            away = rates[-offset:] if offset < 0 else rates[:-offset]
            return (diags([away, -rates], [offset, 0]) / self.tick_rate).tocsr()

        columns = list(zip(self._queues, self.states.T, self._strides, self.shape, strict=True))
        idle = diags(np.ones(self.num_states), format="csr")
        for queue, jobs, stride, _ in columns:
            idle = idle + moves(death_rate(queue, jobs), -stride)
        rate = self.instance.arrival_rate
        joins = [moves(rate * (jobs < size - 1), stride) for _, jobs, stride, size in columns]
        return [idle, *((idle + join).maximum(0) for join in joins)]

    def state_action_form(self) -> tuple[NDArray[np.float64], csr_matrix, Any, Any]:
        """Rewards, transitions, state numbers and actions, with a row per state-action pair.

        `quantecon.markov.DiscreteDP(rewards, transitions, beta, states, actions)` takes them.
        """
        from scipy.sparse import vstack

        states, actions = np.divmod(np.arange(self.rewards.size), self.num_actions)
        stacked = vstack(self.transitions, format="csr")
        return self.rewards.flatten(), stacked[actions * self.num_states + states], states, actions
