"""The job-level system with two aids to learning: rewards in mean prices, and less noise."""

import numpy as np

from cloudroute_env.dynamics import ReplayBatch
from cloudroute_env.model import context_arrays, contexts_of
from cloudroute_env.support import Array, Floats, Info


class TrainingReplayBatch(ReplayBatch):
    """With `is_expected`, a job that joins earns exp(−θ·t) of its price in place of all or nothing.

    t is its wait, and under DES its service as well. For exponential deadlines that is the chance
    that its deadline is later, so every policy keeps its value, whatever the arrivals and the sizes
    are. With `is_scaled`, the rewards are counted in mean prices.
    """

    is_expected = is_scaled = False

    def _expected_profits(self, actions: Array) -> Floats:
        self.refill()
        replay, rows, k = self.tables, np.arange(len(actions)), np.maximum(actions - 1, 0)
        nodes, arrays = replay.nodes[k], context_arrays(self.instance)
        needed = np.maximum(replay.free[rows, nodes["first_server"]] - replay.runs["clock"], 0)
        if self.instance.deadline == "des":
            needed += replay.upcoming[rows, replay.runs["cursor"], 1] / nodes["speed"]
        chances, j = (
            np.exp(-self.instance.abandonment_rate * needed),
            contexts_of(self.instance, self.jobs),
        )
        return arrays.prices[j] * chances - arrays.fees[j, k]

    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        expected = self._expected_profits(actions) if self.is_expected else None
        observations, rewards, infos = super().advance(actions, paused)
        if expected is not None:
            rewards = np.where(infos["outsourced"] | paused, rewards, expected)
        if self.is_scaled:
            rewards /= context_arrays(self.instance).mean_price
        return observations, rewards, infos
