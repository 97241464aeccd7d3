"""A control variate that takes the luck of departures out of what an agent learns from.

Whether two jobs or none happen to leave before the next arrival changes the value of the next state
by far more than the choice of a node does. Let d be the jobs that left a node, m their usual number
at that job count, and g the critic's slope in that count. Adding g·(d − m) to the reward cancels
most of the luck. The term has the mean 0 whatever g is, so it changes no policy's value. The means
m are learned from the same steps, and need no rates.
"""

import numpy as np

from cloudroute_env.support import Array, Counts, Floats, Floats32, Ints, kernel


class UsualDepartures:
    """The mean departures from node k + 1 of a row, when it holds i jobs after a decision.

    They are kept in entry `first[row, k]` + i of a table with so many `entries`.
    """

    def __init__(self, first: Ints, entries: int) -> None:
        self._first, self._tally = first, np.zeros((entries, 2))

    def surprises(self, routed: Counts, after: Counts, offsets: Ints | None = None) -> Floats32:
        """d − m for each row and node, from the job counts before and after the departures.

        A row's entry of `offsets` moves it to the part of the table for its regime.
        """
        first = self._first if offsets is None else self._first + offsets[:, None]
        return _surprises(first, self._tally, routed, after)


@kernel
def _surprises(first: Ints, tally: Floats, routed: Counts, after: Counts) -> Floats32:
    result = np.empty(first.shape, np.float32)
    for row in range(len(routed)):
        for k in range(first.shape[1]):
            entry, departed = first[row, k] + routed[row, k], routed[row, k] - after[row, k]
            tally[entry, 0] += departed
            tally[entry, 1] += 1
            result[row, k] = departed - tally[entry, 0] / tally[entry, 1]
    return result


@kernel
def after_routing(jobs: Counts, actions: Array, capacities: Ints) -> Counts:
    """The job counts once each row's job has gone where its action says."""
    routed = jobs.copy()
    for row, action in enumerate(actions):
        if action > 0 and routed[row, action - 1] < capacities[row, action - 1]:
            routed[row, action - 1] += 1
    return routed
