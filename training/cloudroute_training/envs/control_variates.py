"""Control variates, which reduce the variance of the rewards that an agent learns from.

Whether two jobs or none happen to leave before the next arrival changes the value of the next state
by far more than the choice of a node does. Let d be the jobs that left a node, m their usual number
at that job count, and g the critic's slope in that count. Adding g·(d − m) to the reward cancels
most of that noise. The term has the mean 0 whatever g is, so it changes no policy's value. The
means m are learned from the same steps, and need no rates.

The start of a burst changes the value of a state by more than hundreds of decisions do. Let V be
the critic at the job counts just after routing. Taking V in the context that came, less its mean
over the contexts that might have come, off the reward cancels most of that. The term has the mean
0 whatever V is. The chances of the contexts are learned from the same steps.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.model.states import contexts_of
from cloudroute_env.support import Array, Counts, Floats, Floats32, Ints, kernel

from .distinct_states import once_per_state

MOST_CONTEXTS = 32  # The critic runs once for each, which beyond this takes longer than it saves.


class DepartureControlVariate:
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


class ContextControlVariate:
    def __init__(self, instance: Instance) -> None:
        self._instance, arrays = instance, context_arrays(instance)
        self._flags = torch.tensor(arrays.flags, dtype=torch.float32)
        self._tally = np.zeros((len(arrays.arrivals), len(arrays.flags)))

    def __call__(
        self,
        critic: Callable[[Tensor], Tensor],
        device: torch.device,
        routed: Counts,
        before: Ints,
        after: Counts,
    ) -> Floats:
        """The term for each row, from the contexts `before` a step and the states `after` it."""
        flags, (regimes, contexts) = self._flags.to(device), self._tally.shape

        def in_every_context(counts: Tensor) -> Tensor:
            parts = counts.repeat_interleave(contexts, 0), flags.repeat(len(counts), 1)
            return critic(torch.cat(parts, dim=1)).view(len(counts), contexts)

        counts = torch.from_numpy(routed[:, : len(self._instance.nodes)].astype(np.float32))
        with torch.no_grad():
            values = once_per_state(in_every_context, counts.to(device)).cpu().numpy()
        regime, came = before // (contexts // regimes), contexts_of(self._instance, after)
        seen = np.bincount(regime * contexts + came, minlength=self._tally.size)
        self._tally += seen.reshape(regimes, contexts)
        chances = self._tally / self._tally.sum(axis=1, keepdims=True).clip(1)
        return values[np.arange(len(values)), came] - (values * chances[regime]).sum(axis=1)
