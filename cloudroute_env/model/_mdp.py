"""The problem as a finite MDP with explicit matrices."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cloudroute_env.support import Counts, Floats, Floats32

from ._files import InstanceLike, load_instance
from ._instance import queues
from ._queue import death_rate, miss
from ._spaces import checked_states
from ._states import all_states, count_states, require_small, state_shape, state_strides

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class FiniteMDP:
    """An instance as a finite Markov decision process with explicit matrices.

    The chain is uniformized: it moves at the ticks of a Poisson clock whose rate is
    Λ = λ + Σ_k D_k(capacity_k), with D_k(i) the rate at which jobs leave node k when it holds i.
    In state s, action a says where a job goes should one arrive on this tick, and `rewards[s, a]`
    is that job's expected profit. Arrivals see time averages, so a policy's average reward per tick
    is its profit per job.

    Args:
        instance: A name, a file, a dict or an `Instance`.

    Attributes:
        shape: The number of job counts at each node. States are numbered in C order over it.
        num_states: The number of states.
        num_actions: The number of nodes plus one. Action 0 outsources the job.
        tick_rate: Λ.

    Examples:
        >>> from cloudroute_env import FiniteMDP
        >>> mdp = FiniteMDP("tiny")
        >>> mdp.shape, mdp.state_number([1, 2]), mdp.transitions[0].shape
        ((7, 6), 8, (42, 42))

    References:
        M. L. Puterman (1994), Markov Decision Processes, section 11.5.
    """

    def __init__(self, instance: InstanceLike) -> None:
        self.instance = load_instance(instance)
        require_small(self.instance)
        self.shape = state_shape(self.instance)
        self.num_states = count_states(self.instance)
        self.num_actions = len(self.shape) + 1
        self._strides = state_strides(self.shape)
        self._queues = queues(self.instance)
        top_rates = map(death_rate, self._queues, self.instance.capacities)
        self.tick_rate = self.instance.arrival_rate + float(sum(top_rates))

    @cached_property
    def states(self) -> Counts:
        """The job counts of every state, (states, nodes)."""
        return all_states(self.shape)

    def state_number(self, observations: ArrayLike) -> Any:
        """The number of one observation's state, or an array of them for a batch."""
        numbers = checked_states(self.instance, observations, "observation") @ self._strides
        return numbers if numbers.ndim else int(numbers)

    def observation(self, numbers: ArrayLike) -> Floats32:
        """The observation of one state number, or a batch of them for an array."""
        array = np.asarray(numbers)
        if array.dtype.kind not in "iu" or ((array < 0) | (array >= self.num_states)).any():
            raise ValueError(f"a state number must be whole and from 0 to {self.num_states - 1}")
        return np.stack(np.unravel_index(array, self.shape), axis=-1).astype(np.float32)

    @cached_property
    def rewards(self) -> Floats:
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

        def moves(rates: Floats, offset: int) -> csr_matrix:
            away = rates[-offset:] if offset < 0 else rates[:-offset]
            return (diags([away, -rates], [offset, 0]) / self.tick_rate).tocsr()

        columns = list(zip(self._queues, self.states.T, self._strides, self.shape, strict=True))
        idle = diags(np.ones(self.num_states), format="csr")
        for queue, jobs, stride, _ in columns:
            idle = idle + moves(death_rate(queue, jobs), -stride)
        rate = self.instance.arrival_rate
        joins = [moves(rate * (jobs < size - 1), stride) for _, jobs, stride, size in columns]
        return [idle, *((idle + join).maximum(0) for join in joins)]

    def state_action_form(self) -> tuple[Floats, csr_matrix, Any, Any]:
        """Rewards, transitions, state numbers and actions, with a row per state-action pair.

        `quantecon.markov.DiscreteDP(rewards, transitions, beta, states, actions)` takes them.
        """
        from scipy.sparse import vstack

        states, actions = np.divmod(np.arange(self.rewards.size), self.num_actions)
        stacked = vstack(self.transitions, format="csr")
        return self.rewards.flatten(), stacked[actions * self.num_states + states], states, actions
