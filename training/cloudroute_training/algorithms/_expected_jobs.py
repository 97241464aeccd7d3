"""The job-level system with a reward from which the luck of the job's own deadline is taken out."""

import numpy as np

from cloudroute_env.dynamics import ReplayBatch
from cloudroute_env.support import Array, Info


class ExpectedReplayBatch(ReplayBatch):
    """For exponential deadlines, a job that joins earns exp(−θ·t) in place of 1 or 0.

    t is its wait, and under DES its service as well. That is the chance that its deadline is later,
    so every policy keeps its value, whatever the arrivals and the sizes are.
    """

    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        self.refill()
        replay, rows = self.tables, np.arange(len(actions))
        nodes = replay.nodes[np.maximum(actions - 1, 0)]
        needed = np.maximum(replay.free[rows, nodes["first_server"]] - replay.runs["clock"], 0)
        if self.instance.deadline == "des":
            needed += replay.upcoming[rows, replay.runs["cursor"], 1] / nodes["speed"]
        observations, rewards, infos = super().advance(actions, paused)
        chances = np.exp(-self.instance.abandonment_rate * needed)
        return observations, np.where(infos["outsourced"] | paused, rewards, chances), infos
