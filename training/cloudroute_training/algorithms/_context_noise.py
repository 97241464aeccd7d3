"""A control variate that takes the luck of the next job's class and regime out of the rewards.

The start of a burst changes the value of a state by more than hundreds of decisions do. Let V be
the critic at the job counts just after routing. Taking V in the context that came, less its mean
over the contexts that might have come, off the reward cancels most of that. The term has the mean
0 whatever V is. The chances of the contexts are learned from the same steps.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from cloudroute_env.model import Instance, context_arrays, contexts_of
from cloudroute_env.support import Counts, Floats, Ints

from ._distinct_states import once_per_state

MOST_CONTEXTS = 32  # The critic runs once for each, which beyond this takes longer than it saves.


class ContextLuck:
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
