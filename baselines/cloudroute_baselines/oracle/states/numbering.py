"""The numbers of lumped states.

The job counts of r identical nodes with the capacity b, sorted from the highest down, are one of
C(r + b, b) points. A point's number is a sum of one binomial coefficient for each node, which goes
by the node's place in that order and by its job count. So a job that comes or goes changes one
term, and nothing has to be searched for.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cloudroute_env.model.instance import Instance
from cloudroute_env.model.parts import Groups
from cloudroute_env.model.states import contexts_of, strides_of
from cloudroute_env.support import Array, Ints, in_place

from .box import axes_of


def _terms(size: int, top: int) -> Ints:
    """[i, j] The term of the node in the place j, if it holds i jobs.

    The points are ordered by the job counts, or else by how many nodes hold at least 1, 2, … jobs,
    whichever list is shorter. That keeps neighbouring states closest together.
    """
    table = np.ones((min(size, top) + 1, max(size, top) + 1), np.int64)  # C(m + n, n)
    for m in range(1, len(table)):
        table[m] = table[m - 1].cumsum()
    terms = table[:0:-1, :-1].T if size <= top else table[-2::-1, :-1].cumsum(axis=0)
    return np.pad(terms, [(1, 0), (0, 0)])


class Numbering:
    """The axes are the `groups`, with the longest last, as a sweep runs along that.

    A group's targets are its different job counts, from the highest down. `sums[a][i, t]` is the
    point on the axis a at which t nodes hold i jobs and the others none.
    """

    def __init__(self, instance: Instance, groups: Groups, max_jobs: Sequence[int]) -> None:
        groups = sorted(groups, key=min)
        lengths = axes_of(list(map(len, groups)), [max_jobs[group[0]] for group in groups])[0]
        self.instance = instance
        self.groups = [tuple(groups[a]) for a in np.argsort(lengths, kind="stable")]
        sizes, tops = list(map(len, self.groups)), [max_jobs[group[0]] for group in self.groups]
        self.shape, axes = axes_of(sizes, tops)
        self.cells = int(np.prod(self.shape))
        self.sums = [
            np.pad(terms.cumsum(axis=1), [(0, 0), (1, 0)]) for terms in map(_terms, sizes, tops)
        ]
        scaled = zip(self.sums, strides_of(self.shape), strict=True)
        counts = np.array([sizes, np.bincount(axes), [sums.size for sums in self.sums]])
        self._tables: Any = (
            np.concatenate(self.groups),
            *np.pad(np.cumsum(counts, axis=1), [(0, 0), (1, 0)]),
            np.concatenate([stride * sums.ravel() for sums, stride in scaled]),
        )

    def locate(self, states: Array) -> tuple[Ints, Ints]:
        """The number of each valid state, and there the lumped action for each real one."""
        states = np.ascontiguousarray(states, np.int32)
        numbers = contexts_of(self.instance, states) * self.cells
        actions = np.zeros((len(states), len(self.instance.nodes) + 1), np.int64)
        _locate(states, numbers, actions, *self._tables)
        return numbers, actions


@in_place
def _locate(
    states: Array,
    numbers: Ints,
    actions: Ints,
    members: Ints,
    member_starts: Ints,
    target_starts: Ints,
    sum_starts: Ints,
    sums: Ints,
) -> None:
    for row, state in enumerate(states):
        for axis in range(len(member_starts) - 1):
            group = members[member_starts[axis] : member_starts[axis + 1]]
            last, above = np.int64(2**31), 0
            for target in range(target_starts[axis], target_starts[axis + 1]):
                jobs, count = np.int64(0), 0
                for k in group:
                    if jobs < state[k] < last:
                        jobs = state[k]
                for k in group:
                    if state[k] == jobs:
                        actions[row, k + 1], count = target + 1, count + 1
                at = sum_starts[axis] + jobs * (len(group) + 1) + above
                numbers[row] += sums[at + count] - sums[at]
                last, above = jobs, above + count
                if above >= len(group):
                    break
