"""The problem as a finite MDP with explicit matrices."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cloudroute_env.support import Counts, Floats, Floats32, Ints

from .context_arrays import generator
from .files import InstanceLike, load_instance
from .instance import Instance, context_arrays, node_rates, queues
from .queue import loss_rate
from .spaces import action_masks, checked_states, is_realized
from .states import (
    contexts_of,
    count_shape,
    count_states,
    numbered_states,
    require_entries,
    require_small,
    state_shape,
    state_strides,
)

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


def _moves(rates: Floats, offset: int) -> csr_matrix:
    """The generator that takes state s to s + `offset` at `rates[s]`."""
    from scipy.sparse import diags

    away = rates[-offset:] if offset < 0 else rates[:-offset]
    return diags([away, -rates], [offset, 0]).tocsr()


class FiniteMDP:
    """An instance as a finite Markov decision process with explicit matrices.

    The chain is uniformized: it moves at the ticks of a Poisson clock whose rate is
    Λ = λ + Σ_k D_k(capacity_k), with D_k(i) the rate at which jobs leave node k when it holds i.
    In state s, action a says where a job goes should one arrive on this tick, and `rewards[s, a]`
    is that job's expected profit. Arrivals see time averages, so a policy's average reward per tick
    is its profit per job.

    With classes, a state also says which class the next job has. With regimes it says which one
    holds, and Λ is the highest rate of events in any of them. Jobs then arrive more often in some
    states than in others, so a reward is multiplied by the regime's arrival rate over the mean
    one. The average reward per tick is still the profit per job.

    Args:
        instance: A name, a file, a dict or an `Instance`.

    Attributes:
        shape: The number of job counts at each node, after those of the regimes and the classes
            if there are several. States are numbered in C order over it.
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
        self.num_actions = len(self.instance.nodes) + 1
        self._strides = state_strides(self.instance)
        arrays = context_arrays(self.instance)
        busiest = sum(rates.deaths[:, -1] for rates in node_rates(self.instance))
        busiest += arrays.switching.sum(axis=1)
        self.tick_rate = float((self.instance.arrival_rate * arrays.arrivals + busiest).max())

    @cached_property
    def states(self) -> Counts:
        """Every state as its observation in whole numbers, which begins with the job counts."""
        return numbered_states(self.instance, np.arange(self.num_states))

    def _regimes_and_classes(self) -> tuple[Ints, Ints]:
        arrays = context_arrays(self.instance)
        return np.divmod(contexts_of(self.instance, self.states), len(arrays.shares))

    def state_number(self, observations: ArrayLike) -> Any:
        """The number of one observation's state, or an array of them for a batch."""
        numbers = checked_states(self.instance, observations, "observation") @ self._strides
        return numbers if numbers.ndim else int(numbers)

    def observation(self, numbers: ArrayLike) -> Floats32:
        """The observation of one state number, or a batch of them for an array."""
        array = np.asarray(numbers)
        if array.dtype.kind not in "iu" or ((array < 0) | (array >= self.num_states)).any():
            raise ValueError(f"a state number must be whole and from 0 to {self.num_states - 1}")
        return numbered_states(self.instance, array).astype(np.float32)

    @cached_property
    def rewards(self) -> Floats:
        """The expected profit of the arriving job, (states, actions)."""
        arrivals = context_arrays(self.instance).arrivals[self._regimes_and_classes()[0]]
        return self._profits() * arrivals[:, None]

    def _profits(self) -> Floats:
        """`rewards` for each job, and not for each tick."""
        arrays, (z, j) = context_arrays(self.instance), self._regimes_and_classes()
        costs = np.repeat(arrays.outsourcing[z, j][:, None], self.num_actions, axis=1)
        masks = action_masks(self.instance, self.states)
        for k, rates in enumerate(node_rates(self.instance)):
            joining = arrays.joining_costs(k, rates.abandonment)[z, j, self.states[:, k]]
            np.copyto(costs[:, k + 1], joining, where=masks[:, k + 1] == 1)
        return arrays.prices[j][:, None] - costs

    def _between_arrivals(self) -> csr_matrix:
        """The generator of the departures and of the changes of regime."""
        from scipy.sparse import identity, kron

        switching, (z, _) = context_arrays(self.instance).switching, self._regimes_and_classes()
        result = kron(generator(switching), identity(self.num_states // len(switching)), "csr")
        for k, rates in enumerate(node_rates(self.instance)):
            result += _moves(rates.deaths[z, self.states[:, k]], -self._strides[k])
        return result

    @cached_property
    def transitions(self) -> list[csr_matrix]:
        """One sparse (states, states) matrix of probabilities per action."""
        from scipy.sparse import diags, identity, kron

        arrays, (z, _) = context_arrays(self.instance), self._regimes_and_classes()
        (regimes, classes), cells = arrays.shape, math.prod(count_shape(self.instance))
        idle = identity(self.num_states) * self.tick_rate + self._between_arrivals()
        # An arrival is followed by a draw of the next job's class.
        redraw = kron(kron(identity(regimes), [arrays.shares] * classes), identity(cells), "csr")
        arrivals = self.instance.arrival_rate * arrays.arrivals[z]
        idle += diags(arrivals) @ (redraw - identity(self.num_states))
        masks = action_masks(self.instance, self.states)[:, 1:].T
        joins = [_moves(arrivals * mask, self._strides[k]) @ redraw for k, mask in enumerate(masks)]
        matrices = (rates.tocsr() / self.tick_rate for rates in [idle, *(idle + j for j in joins)])
        return [matrix.maximum(0) for matrix in matrices]

    def state_action_form(
        self, *, per_job: bool = False, reward: str = "expected"
    ) -> tuple[Floats, csr_matrix, Any, Any]:
        """Rewards, transitions, state numbers and actions, with a row per state-action pair.

        `quantecon.markov.DiscreteDP(rewards, transitions, beta, states, actions)` takes them.

        Args:
            per_job: Whether a transition is a step of the environment, from one job to the next,
                and not a tick. Any number of jobs may leave in a step, so these matrices are far
                larger, and the number of states is limited, to about 9,000 on two nodes.
            reward: As in `CloudRouteEnv`. "realized" needs `per_job`, and equal prices.
        """
        from scipy.sparse import vstack

        states, actions = np.divmod(np.arange(self.num_states * self.num_actions), self.num_actions)
        if per_job:
            require_entries(self.instance, len(states) * self.num_states, "the steps between jobs")
            steps = JobSteps(self)
            return steps.rewards(reward).ravel(), steps.transitions(), states, actions
        if is_realized(reward):
            raise ValueError('the reward "realized" is paid for a whole step, so pass per_job=True')
        stacked = vstack(self.transitions, format="csr")
        return self.rewards.flatten(), stacked[actions * self.num_states + states], states, actions


def require_one_price(instance: Instance) -> None:
    if np.ptp(context_arrays(instance).prices):
        raise ValueError(
            "a realized reward depends on the classes of the waiting jobs, which the state does "
            'not hold, so with unequal prices it is not exact; use the reward "expected"'
        )


class JobSteps:
    """The environment's steps. An action leads to the state `routed[s, a]`, and then time passes.

    Let G be the generator of what happens between two arrivals, and Λ the diagonal matrix of each
    state's arrival rate. Then (Λ − G)⁻¹ has the expected time in each state before the next
    arrival, and (Λ − G)⁻¹Λ has the distribution of the state which that arrival finds.
    """

    def __init__(self, mdp: FiniteMDP) -> None:
        from scipy.sparse import diags
        from scipy.sparse.linalg import splu

        self._mdp, self._arrays, instance = mdp, context_arrays(mdp.instance), mdp.instance
        self._rates = instance.arrival_rate * self._arrays.arrivals[mdp._regimes_and_classes()[0]]
        matrix = (diags(self._rates) - mdp._between_arrivals()).tocsr()
        # Jobs only leave. With the regime varying fastest, the matrix is block triangular.
        order = np.arange(mdp.num_states).reshape(self._arrays.flows.size, -1).T.ravel()
        self._order = order
        self._factors = splu(matrix[order][:, order].tocsc(), "NATURAL", diag_pivot_thresh=0)
        self._joins = action_masks(instance, mdp.states) * (np.arange(mdp.num_actions) > 0)
        strides = 0, *mdp._strides[: len(instance.nodes)]
        self.routed = np.arange(mdp.num_states)[:, None] + self._joins * strides

    def _accrued(self, per_time: Floats) -> Floats:
        """Multiply by (Λ − G)⁻¹, and then average over the class of the next job."""
        arrays, columns = self._arrays, per_time.shape[1:]
        solved = self._factors.solve(per_time[self._order]).reshape(-1, *arrays.shape, *columns)
        by_regime = np.einsum("czj...,j->zc...", solved, arrays.shares)
        return np.repeat(by_regime, arrays.shape[1], axis=0).reshape(per_time.shape)

    def expected(self, figures: Floats) -> Floats:
        """From each state, the mean of `figures[s]` over the state s that the next job finds."""
        return self._accrued((self._rates * figures.T).T)

    def transitions(self) -> csr_matrix:
        """With a row for each state and action. It is built a few columns at a time."""
        from scipy.sparse import csr_matrix, hstack

        count = len(self.routed)
        units = (np.eye(count, min(256, count - first), -first) for first in range(0, count, 256))
        following = hstack([csr_matrix(self.expected(each)) for each in units], format="csr")
        return following[self.routed.ravel()]

    def rewards(self, reward: str) -> Floats:
        """The mean reward of a step, (states, actions)."""
        mdp, arrays = self._mdp, self._arrays
        if not is_realized(reward):
            return mdp._profits()
        require_one_price(mdp.instance)
        z, j = mdp._regimes_and_classes()
        losses = np.asarray(sum(map(loss_rate, queues(mdp.instance), mdp.states.T)), float)
        fees = np.pad(arrays.fees, [(0, 0), (1, 0)])[j]
        costs = np.where(self._joins, fees, arrays.outsourcing[z, j][:, None])
        return arrays.mean_price * (1 - self._accrued(losses)[self.routed]) - costs
