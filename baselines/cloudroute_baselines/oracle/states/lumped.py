"""Lumped states, in which identical nodes are not told apart, and their compiled Bellman backups.

At one point of a group's axis, a target is the set of its nodes that hold the same number of jobs.
All that matters about it is its tier: that job count, how many nodes hold more, and how many hold
just as many. There are few tiers, so their rates and moves are kept in small tables, and a point
needs only the number of each target's tier. Tier 0 is the empty one, of a target that is left over.

A block is taken in runs along the last axis. Within a run, a target on any other axis keeps its
tier, so its part is a plain loop over neighbouring entries. Only the targets on the last axis have
to look their tier up in each state.

`targets` has a row for each: where its points start in `tiers`, where its tiers start in the tables
`ups`, `downs`, `death` and `joining`, and the stride and the length of its axis.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cloudroute_env.model.instance import Instance, identical_nodes
from cloudroute_env.model.states import MAX_SOLVED_STATES, is_lumped, require_small
from cloudroute_env.support import Array, Counts, Floats, Ints, fused, inlined, kernel, vectorised

from .box import BLOCK, Backups, Box, Sweep, add_switches, place_of
from .numbering import Numbering
from .space import StateGrid, StateSpace


class _Tiers(NamedTuple):
    jobs: Ints
    nodes: Ints
    up: Ints  # How far the point moves when one of the nodes gains a job,
    down: Ints  # and when one loses a job.


def _tiers(sums: Ints) -> _Tiers:
    """First come those that are empty, then those that are full, and then all that lie between."""
    top, size = sums.shape[0] - 1, sums.shape[1] - 1
    places, (lasts, firsts) = np.arange(size), np.tril_indices(size * (top > 1))
    jobs = np.repeat([0, 0, top, *range(1, top)], [1, size, size, *[len(lasts)] * (top - 1)])
    first = np.concatenate([[0], places, 0 * places, np.tile(firsts, top - 1)])
    last = np.concatenate([[-1], np.full(size, size - 1), places, np.tile(lasts, top - 1)])
    terms, nodes = np.diff(sums), last + 1 - first
    up = terms[np.minimum(jobs + 1, top), first] - terms[jobs, first]
    down = terms[np.maximum(jobs - 1, 0), last] - terms[jobs, last]
    return _Tiers(jobs, nodes, up * (nodes > 0), down)


@kernel
def _fill_tiers(sums: Ints, tiers: Counts) -> None:
    """Go through the sorted job counts as an odometer does, and write `tiers[target, point]`."""
    top, size = sums.shape[0] - 1, sums.shape[1] - 1
    jobs, ends, used = np.zeros(len(tiers) + 3, np.int64), np.zeros(len(tiers) + 3, np.int64), 1
    ends[1] = size
    for _ in range(tiers.shape[1]):
        point = 0
        for t in range(1, used + 1):
            point += sums[jobs[t], ends[t]] - sums[jobs[t], ends[t - 1]]
        for t in range(1, used + 1):
            first, last = ends[t - 1], ends[t] - 1
            between = (jobs[t] - 1) * (size * (size + 1) // 2) + last * (last + 1) // 2 + first
            tier = first if jobs[t] == 0 else size + (last if jobs[t] == top else size + between)
            tiers[t - 1, point] = 1 + tier
        raised, end = jobs[used] + 1, ends[used - 1] + 1
        if jobs[used - 1] == raised:
            used -= 1
        jobs[used], ends[used] = raised, end
        if end < size:
            used += 1
            jobs[used], ends[used] = 0, size


class _OnDemand(Sequence[Array]):
    """An array for each target would take more memory than the solver does, so none is kept."""

    def __init__(self, make: Callable[[int], Array], count: int) -> None:
        self._make, self._count = make, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, k: Any) -> Any:
        return self._make(range(self._count)[k])


class LumpedStates(StateSpace):
    """Each set of identical nodes has one axis. They must have the same `max_jobs`."""

    seconds = 6e-10

    def __init__(
        self,
        instance: Instance,
        max_jobs: Sequence[int] | None = None,
        refund_discount: float = 1.0,
    ) -> None:
        tops = max_jobs or instance.capacities
        self.numbering = Numbering(instance, identical_nodes(instance), tops)
        groups, sums = self.numbering.groups, self.numbering.sums
        StateSpace.__init__(self, instance, groups, tops, refund_discount)
        Box.__init__(self, list(map(len, groups)), self.node_deaths, self.regime_rates)
        self._tiers = list(map(_tiers, sums))
        self.reach = [int(tiers.up.max()) for tiers in self._tiers]
        self._starts = np.cumsum([0, *(self.shape[axis] for axis in self.axes)])
        self._found = np.zeros(self._starts[-1], np.int32)  # The tier, by target and point.
        for axis in range(len(groups)):
            _fill_tiers(sums[axis], self._on_axis(axis))

    def _on_axis(self, axis: int) -> Counts:
        first, count = self.axes.index(axis), self.axes.count(axis)
        return self._found[self._starts[first] : self._starts[first + count]].reshape(count, -1)

    def _by_tier(self, by_jobs: Sequence[Array], summed: bool = False) -> list[Array]:
        """A target that is left over counts as full."""
        return [
            values[..., tiers.jobs] * tiers.nodes
            if summed
            else values[..., np.where(tiers.nodes > 0, tiers.jobs, -1)]
            for values, tiers in zip(by_jobs, self._tiers, strict=True)
        ]

    def _at_points(self, by_tier: Sequence[Array], k: int) -> Array:
        return by_tier[self.axes[k]][..., self._found[self._starts[k] : self._starts[k + 1]]]

    def by_target(self, by_jobs: Sequence[Array], summed: bool = False) -> Sequence[Array]:
        by_tier = self._by_tier(by_jobs, summed)
        return _OnDemand(lambda k: self._at_points(by_tier, k), len(self.axes))

    @property
    def deaths(self) -> Sequence[Floats]:  # type: ignore[override]
        return self.by_target(self.node_deaths, summed=True)

    def moves(self, k: int) -> tuple[Ints, Ints]:
        _, _, ups, downs = zip(*self._tiers, strict=True)
        return self._at_points(ups, k), self._at_points(downs, k)

    @cached_property
    def backups(self) -> Backups:
        firsts = np.cumsum([0, *(len(tiers.jobs) for tiers in self._tiers)])
        columns = (
            self._starts[:-1],
            *(np.take(x, self.axes) for x in (firsts, self.strides, self.shape)),
        )
        moves = [
            np.multiply(t[2:], stride) for t, stride in zip(self._tiers, self.strides, strict=True)
        ]
        layout = self.cells, np.column_stack(columns), self._found, *np.hstack(moves)
        death = np.hstack(self._by_tier(self.node_deaths, summed=True))
        return Backups(optimal_backups, policy_backups, layout, np.ascontiguousarray(death))

    @cached_property
    def cost_tables(self) -> Floats:
        return np.ascontiguousarray(np.concatenate(self._by_tier(self.node_costs), axis=-1))

    def job_counts(self, start: int, stop: int) -> Counts:
        """In each group they are sorted, from the highest down."""
        points = np.unravel_index(np.arange(start, stop) % self.cells, self.shape)
        counts = np.empty((stop - start, len(self.instance.nodes)), np.int32)
        for axis, (group, tiers) in enumerate(zip(self.groups, self._tiers, strict=True)):
            found = self._on_axis(axis)[:, points[axis]].T.ravel()
            counts[:, group] = np.repeat(tiers.jobs[found], tiers.nodes[found]).reshape(
                -1, len(group)
            )
        return counts

    def for_targets(self, states: Counts, chances: Floats) -> Array:
        width, actions = len(self.axes) + 1, self.numbering.locate(states)[1]
        actions += width * np.arange(len(states))[:, None]
        return np.bincount(actions.ravel(), chances.ravel(), width * len(states)).reshape(-1, width)

    def on_the_grid(self, array: Array) -> Array:
        require_small(self.instance, MAX_SOLVED_STATES)
        grid = StateGrid(self.instance)
        result = np.empty((grid.states, *[len(grid.axes) + 1] * (array.ndim - 1)))
        for rows, states in grid.batches():
            numbers, actions = self.numbering.locate(states)
            result[rows] = array[numbers] if array.ndim == 1 else array[numbers[:, None], actions]
        return result


@inlined
def _run_length(cell: int, end: int, targets: Ints) -> int:
    return min(end - cell, targets[-1, 3] - cell % targets[-1, 3])


@inlined
def _target(targets: Ints, k: int, cell: int) -> tuple[int, int, bool]:
    """Its entry of `tiers` in this cell, its first tier, and whether it lies on the last axis."""
    return targets[k, 0] + cell // targets[k, 2] % targets[k, 3], targets[k, 1], targets[k, 2] == 1


@fused
def _drift(
    h: Floats,
    at: int,
    cell: int,
    targets: Ints,
    tiers: Counts,
    downs: Ints,
    death: Floats,
    total: Floats,
) -> None:
    """Set `total` to the departures' part of the residuals of a run, which starts `at` in `h`."""
    total[:] = 0
    for k in range(len(targets)):
        entry, first, is_last = _target(targets, k, cell)
        if is_last:
            for j in range(len(total)):
                tier = np.uint64(first + tiers[np.uint64(entry + j)])
                total[j] += death[tier] * (
                    h[np.uint64(at + j + downs[tier])] - h[np.uint64(at + j)]
                )
        elif downs[first + tiers[entry]]:
            rate, below = death[first + tiers[entry]], at + downs[first + tiers[entry]]
            for j in range(len(total)):
                total[j] += rate * (h[np.uint64(below + j)] - h[np.uint64(at + j)])


@fused
def _least(
    h: Floats,
    at: int,
    cell: int,
    targets: Ints,
    tiers: Counts,
    ups: Ints,
    discount: float,
    joining: Floats,
    best: Floats,
) -> None:
    """Lower `best` to the cost of the best target."""
    for k in range(len(targets)):
        entry, first, is_last = _target(targets, k, cell)
        if is_last:
            for j in range(len(best)):
                tier = np.uint64(first + tiers[np.uint64(entry + j)])
                best[j] = min(best[j], joining[tier] + discount * h[np.uint64(at + j + ups[tier])])
        elif ups[first + tiers[entry]]:
            cost, above = joining[first + tiers[entry]], at + ups[first + tiers[entry]]
            for j in range(len(best)):
                best[j] = min(best[j], cost + discount * h[np.uint64(above + j)])


@vectorised
def optimal_backups(first: int, last: int, sweep: Sweep, layout: Any, terms: Any) -> None:
    """`joining` is by regime, class and tier, and the other two terms by regime and class."""
    turns, pair, keep, steps, shifts = sweep
    cells, targets, tiers, ups, downs, death, switching, discount = layout
    joining, outsourcing, arrivals = terms
    totals, bests = np.empty(BLOCK), np.empty(BLOCK)
    for turn in range(*turns):
        h, out = pair[turn % 2, 0], pair[1 - turn % 2, 0]
        for block in range(first, last):
            z, start, length = place_of(block, cells)
            cell, step, shift = start, steps[z], shifts[0, z]
            while cell < start + length:
                run = _run_length(cell, start + length, targets)
                at, total, best = z * cells + cell, totals[:run], bests[:run]
                _drift(h, at, cell, targets, tiers, downs, death[z], total)
                for kind in range(joining.shape[1]):
                    cost, rate = outsourcing[z, kind], arrivals[z, kind]
                    for j in range(run):
                        best[j] = cost + discount * h[np.uint64(at + j)]
                    _least(h, at, cell, targets, tiers, ups, discount, joining[z, kind], best)
                    for j in range(run):
                        total[j] += rate * (best[j] - h[np.uint64(at + j)])
                for j in range(run):
                    out[np.uint64(at + j)] = keep * h[np.uint64(at + j)] + step * (total[j] - shift)
                cell += run
            add_switches(h, out, z * cells + start, length, z, cells, step, switching)


@vectorised
def policy_backups(first: int, last: int, sweep: Sweep, layout: Any, terms: Any) -> None:
    """For the policy that takes each action in proportion to its weight, and each row of costs."""
    turns, pair, keep, steps, shifts = sweep
    cells, targets, tiers, ups, downs, death, switching, discount = layout
    weights, costs, arrivals = terms
    totals, rises, sums = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    for turn in range(*turns):
        for block in range(first, last):
            z, start, length = place_of(block, cells)
            step, fading, rate = steps[z], arrivals[z] * (discount - 1), arrivals[z] * discount
            for row in range(len(costs)):
                h, out, shift = pair[turn % 2, row], pair[1 - turn % 2, row], shifts[row, z]
                cell = start
                while cell < start + length:
                    run = _run_length(cell, start + length, targets)
                    at, total = z * cells + cell, totals[:run]
                    _drift(h, at, cell, targets, tiers, downs, death[z], total)
                    _rise(h, at, cell, targets, tiers, ups, weights, rises[:run], sums)
                    for j in range(run):
                        s = np.uint64(at + j)
                        residual = costs[row, s] + fading * h[s] + rises[j] * rate / sums[j]
                        out[s] = keep * h[s] + step * (residual + total[j] - shift)
                    cell += run
                add_switches(h, out, z * cells + start, length, z, cells, step, switching)


@fused
def _rise(
    h: Floats,
    at: int,
    cell: int,
    targets: Ints,
    tiers: Counts,
    ups: Ints,
    weights: Array,
    rises: Floats,
    sums: Floats,
) -> None:
    """Set `sums` to the weight of all actions, and `rises` to what they add to h, so weighed."""
    for j in range(len(rises)):
        rises[j], sums[j] = 0, weights[0, np.uint64(at + j)]
    for k in range(len(targets)):
        entry, first, is_last = _target(targets, k, cell)
        if is_last:
            for j in range(len(rises)):
                s, up = np.uint64(at + j), ups[np.uint64(first + tiers[np.uint64(entry + j)])]
                rises[j] += weights[k + 1, s] * (h[np.uint64(at + j + up)] - h[s])
                sums[j] += weights[k + 1, s]
        elif ups[first + tiers[entry]]:
            up = ups[first + tiers[entry]]
            for j in range(len(rises)):
                s = np.uint64(at + j)
                rises[j] += weights[k + 1, s] * (h[np.uint64(at + j + up)] - h[s])
                sums[j] += weights[k + 1, s]


def state_space(
    instance: Instance, max_jobs: Sequence[int] | None = None, refund_discount: float = 1.0
) -> StateSpace:
    """The states on which the instance is solved."""
    return (LumpedStates if is_lumped(instance) else StateGrid)(instance, max_jobs, refund_discount)
