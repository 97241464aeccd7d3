"""Exact figures for jobs that come at given times, to a system that starts empty.

Between two arrivals jobs only leave. With G the generator of those departures, a gap of length t is
the matrix exp(tG). It is applied by uniformization, as the mean of Uⁿ over a Poisson number n of
ticks, where U = I + G/Λ. That only adds positive numbers, whereas the rates of G can repeat or lie
close, which rules out diagonalising it.

Going forwards over the arrivals gives the distribution of the state that each job finds under a
policy. Going backwards with the best action gives the foresight optimum, the least cost of a router
that knows every arrival time ahead, but no service time or deadline. No real router has a lower
one.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cloudroute_env.model.instance import Instance, node_rates
from cloudroute_env.support import Counts, Floats, Ints, fused, task, vectorised

from .policy_evaluation import PolicyChain
from .states.space import StateSpace

_TAIL = 1e-11  # The chance of more ticks than are followed, or of jobs left after the longest gap.
_MOST_TICKS = 200.0  # On average at one go. The chance of none must not round to 0.
_NOTHING = 1e-40  # A smaller chance is dropped, as arithmetic on the very smallest is slow.
_FEW_STATES = 64  # Fewer take no less time.
_STEP_SECONDS = 3e-10
_REPORTS = 100


class Moves(NamedTuple):
    """A sparse matrix. A state s stays with the chance `stays[s]`, and moves by `chances[k, s]`.

    Each row of `runs` has a target k, a first state and one after the last, and the shift that
    those states share. On the plain grid one run covers a target, so the loops are vectorised.
    """

    stays: Floats
    chances: Floats
    runs: Ints


def _runs(shifts: Sequence[Ints]) -> Ints:
    runs = []
    for k, shift in enumerate(shifts):
        moving = np.flatnonzero(shift)
        for part in np.split(moving, np.flatnonzero(np.diff(shift[moving])) + 1):
            runs += [(k, part[0], part[-1] + 1, shift[part[0]])] if len(part) else []
    return np.array(runs, np.int64).reshape(-1, 4)


def _ticks(instance: Instance, gaps: Floats, rate: float) -> Floats:
    """The mean number in each gap. A gap ends when every node is sure to be empty.

    A full node empties after a sum of exponential times, to which Chernoff's bound applies.
    """
    longest = 0.0
    for deaths in (rates.deaths[0, 1:] for rates in node_rates(instance)):
        slope = deaths[0] / 2
        exponent = math.log(len(instance.nodes) / _TAIL) - np.log1p(-slope / deaths).sum()
        longest = max(longest, exponent / slope)
    return np.minimum(gaps, longest) * rate


def _steps(ticks: Floats, states: int, targets: int) -> float:
    followed = len(ticks) + ticks.sum() + 6.5 * np.sqrt(ticks).sum() + 4 * np.count_nonzero(ticks)
    return float(followed) * max(states, _FEW_STATES) * (targets + 1)


def steps_over(instance: Instance, gaps: Floats, states: int) -> float:
    """The work of one pass: the ticks that are followed, times the states and the actions."""
    rate = sum(rates.deaths[0, -1] for rates in node_rates(instance))
    return _steps(_ticks(instance, gaps, rate), states, len(instance.nodes))


class GivenArrivals:
    """One job comes at the start, and one after each of the `gaps`."""

    def __init__(self, space: StateSpace, gaps: Floats) -> None:
        self._space, targets = space, range(len(space.axes))
        deaths = np.array([space.spread(space.deaths[k], k) for k in targets])
        rate = deaths.sum(axis=0).max()
        self._ups, downs = zip(*map(space.shifts, targets), strict=True)
        self._leaving = Moves(1 - deaths.sum(axis=0) / rate, deaths / rate, _runs(downs))
        self._ticks = _ticks(space.instance, np.append(gaps, 0), rate * space.instance.arrival_rate)

    def _pieces(self, doing: str) -> Iterator[slice]:
        count, space = len(self._ticks), self._space
        seconds = _STEP_SECONDS * _steps(self._ticks, space.size, len(space.axes))
        with task(f"{doing} over {count:,} requests", seconds) as progress:
            for first in range(0, count, length := -(-count // _REPORTS)):
                progress(first, count)
                yield slice(first, first + length)

    def found(self, chains: Sequence[PolicyChain], cycle: Ints) -> Floats:
        """[c, s] The share of the jobs that fall to `chains[c]` and find the state s.

        The jobs fall to the chains that `cycle` names, in turn.
        """
        joins = np.array([self._space.join_rates(chain.weights) for chain in chains])
        stays, runs = (1 - joins.sum(axis=1)).clip(0), _runs(self._ups)
        turns = np.resize(cycle.astype(np.int32), len(self._ticks))
        distribution, found = np.zeros(self._space.size), np.zeros(stays.shape)
        distribution[0] = 1
        for jobs in self._pieces("following a policy"):
            _forwards(
                distribution,
                found,
                stays,
                joins,
                runs,
                turns[jobs],
                self._ticks[jobs],
                self._leaving,
            )
        return found / found.sum()

    def least_cost(self) -> float:
        """Per job, with foresight."""
        space, ups = self._space, np.array(self._ups)
        joining = np.array([space.spread(costs[0], k) for k, costs in enumerate(space.costs)])
        amounts = (
            space.arrays.shares,
            space.arrays.outsourcing[0],
            joining.reshape(len(ups), -1, space.size),
        )
        values, ticks = np.zeros(space.size), self._ticks[::-1].copy()
        total = sum(
            _backwards(values, *amounts, ups, ticks[jobs], self._leaving)
            for jobs in self._pieces("finding the foresight optimum")
        )
        return total / len(ticks)


@fused
def _add_moves(out: Floats, vector: Floats, chances: Floats, runs: Ints, is_law: bool) -> None:
    """A distribution moves along with the states, and values come from where the states move to."""
    for run in range(len(runs)):
        k, first, shift = runs[run, 0], np.uint64(runs[run, 1]), runs[run, 3]
        moved = np.uint64(runs[run, 1] + shift)
        to, source = (moved, first) if is_law else (first, moved)
        for j in range(np.uint64(runs[run, 2]) - first):
            out[to + j] += chances[k, first + j] * vector[source + j]


@fused
def _wait(
    vector: Floats, ticks: float, moves: Moves, is_law: bool, spare: Floats, weights: Floats
) -> None:
    """Apply a gap of so many `ticks` on average, by Horner's rule."""
    parts = math.ceil(ticks / _MOST_TICKS)
    for _ in range(parts):
        weights[0], last = math.exp(-ticks / parts), 0
        rest = 1 - weights[0]
        while rest > _TAIL:
            last += 1
            weights[last] = weights[last - 1] * ticks / (parts * last)
            rest -= weights[last]
        weights[last] += rest
        for s in range(len(vector)):
            spare[last % 2, s] = weights[last] * vector[s]
        for n in range(last - 1, -1, -1):
            new, old, weight = spare[n % 2], spare[1 - n % 2], weights[n]
            for s in range(len(vector)):
                new[s] = weight * vector[s] + moves.stays[s] * old[s]
            _add_moves(new, old, moves.chances, moves.runs, is_law)
        for s in range(len(vector)):
            vector[s] = spare[0, s] * (abs(spare[0, s]) > _NOTHING)


@vectorised
def _forwards(
    distribution: Floats,
    found: Floats,
    stays: Floats,
    joins: Floats,
    runs: Ints,
    turns: Counts,
    ticks: Floats,
    leaving: Moves,
) -> None:
    spare, weights = np.empty((2, len(distribution))), np.empty(int(2 * _MOST_TICKS))
    for job, turn in enumerate(turns):
        for s in range(len(distribution)):
            found[turn, s] += distribution[s]
            spare[0, s], distribution[s] = distribution[s], distribution[s] * stays[turn, s]
        _add_moves(distribution, spare[0], joins[turn], runs, True)
        _wait(distribution, ticks[job], leaving, True, spare, weights)


@vectorised
def _backwards(
    values: Floats,
    shares: Floats,
    outsourcing: Floats,
    joining: Floats,
    ups: Ints,
    ticks: Floats,
    leaving: Moves,
) -> float:
    """`values` are the costs to come, less those of the empty system. Return what those gain."""
    spare, weights, total = np.empty((2, len(values))), np.empty(int(2 * _MOST_TICKS)), 0.0
    after, least = spare[0], spare[1]
    for gap in ticks:
        _wait(values, gap, leaving, False, spare, weights)
        for s in range(len(values)):
            after[s], values[s] = values[s], 0.0
        for j, share in enumerate(shares):
            for s in range(len(values)):
                least[s] = outsourcing[j] + after[s]
            for k in range(len(ups)):
                for s in range(len(values)):
                    least[s] = min(least[s], joining[k, j, s] + after[np.uint64(s + ups[k, s])])
            for s in range(len(values)):
                values[s] += share * least[s]
        total += values[0]
        values -= values[0]
    return total
