"""The sweeps on counted states, which do what those of `_lattice_sweeps` do on the grid.

A block is taken in runs along the last axis. Within a run, a target on any other axis keeps its
tier, so its part is a plain loop over neighbouring entries. Only the targets on the last axis have
to look their tier up in each state.

`targets` has a row for each: where its points start in `tiers`, where its tiers start in the tables
`ups`, `downs`, `death` and `joining`, and the stride and the length of its axis.
"""

import numpy as np

from cloudroute_env.support import Array, Counts, Floats, Ints, fused, inlined, vectorised

from ._box import BLOCK, add_switches, place_of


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
def optimal_backups(
    first: int,
    last: int,
    turns: tuple[int, int],
    pair: Floats,
    keep: float,
    steps: Floats,
    shifts: Floats,
    cells: int,
    targets: Ints,
    tiers: Counts,
    ups: Ints,
    downs: Ints,
    death: Floats,
    switching: Floats,
    discount: float,
    joining: Floats,
    outsourcing: Floats,
    arrivals: Floats,
) -> None:
    """`joining` is by regime, class and tier, and the next two arguments by regime and class."""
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
def policy_backups(
    first: int,
    last: int,
    turns: tuple[int, int],
    pair: Floats,
    keep: float,
    steps: Floats,
    shifts: Floats,
    cells: int,
    targets: Ints,
    tiers: Counts,
    ups: Ints,
    downs: Ints,
    death: Floats,
    switching: Floats,
    discount: float,
    weights: Array,
    costs: Floats,
    arrivals: Floats,
) -> None:
    """For the policy that takes each action in proportion to its weight, and each row of costs."""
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
