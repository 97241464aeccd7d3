"""What the shared agent sees of any fleet."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cloudroute_env.model import Instance, throughput
from cloudroute_env.support import Array, Counts, Floats32, kernel

from ._system_statistics import system_statistics

FEATURES = 17
PRESENT, OPEN = 0, 1  # The two features that are masks.


class FleetView:
    """Turns job counts into a row of features per node. None has a unit or grows with the fleet.

    With `ceilings`, a node counts as full from the ceilings of the instance's `SystemStatistics` on.
    """

    _most_jobs = math.inf  # At all nodes together.

    def __init__(self, instance: Instance, ceilings: bool = False) -> None:
        tops: Any = instance.capacities
        if ceilings:
            statistics = system_statistics(instance)
            tops, self._most_jobs = statistics.ceilings[0, 0], float(statistics.total_ceiling)
        self._nodes = np.array(
            [(n.servers, n.service_rate, top) for n, top in zip(instance.nodes, tops, strict=True)]
        )
        theta, (servers, speeds, _) = instance.abandonment_rate, self._nodes.T
        usual_speed = throughput(instance.nodes) / servers.sum()
        columns = [
            np.log(speeds / usual_speed),
            np.log(speeds / theta) / 2 - 1,
            np.log(servers) - 2,
            4 * min(instance.arrival_rate / throughput(instance.nodes), 2) - 4,
            math.log(max(instance.outsourcing_cost, 0.02) / 0.3),
            1.0 if instance.deadline == "des" else -1.0,
        ]
        self._fixed = np.column_stack(np.broadcast_arrays(*columns)).astype(np.float32)
        self._rates = theta, math.sqrt(instance.arrival_rate / theta)

    def write(self, jobs: Counts, out: Floats32) -> None:
        _write_features(jobs, self._nodes, self._fixed, *self._rates, self._most_jobs, out)

    def in_torch(self, jobs: Tensor) -> Tensor:
        """The features that `write` gives, more slowly but in a form that can be exported."""
        servers, speed, capacity = torch.tensor(self._nodes.T, dtype=torch.float32)
        (theta, scale), all_servers = self._rates, float(self._nodes[:, 0].sum())
        spare, ahead = servers - jobs, (jobs + 1 - servers).clamp(min=0)
        idle = spare.clamp(min=0).sum(dim=1, keepdim=True)
        waiting = (-spare).clamp(min=0).sum(dim=1, keepdim=True)
        fastest_idle = (speed * (spare > 0).float()).amax(dim=1, keepdim=True)
        columns = [
            torch.ones(1),
            ((jobs < capacity) & (jobs.sum(dim=1, keepdim=True) < self._most_jobs)).float(),
            2 * (ahead > 0).float() - 1,
            2 * (jobs / servers).clamp(max=1) - 1,
            ahead.clamp(max=4) / 2,
            torch.log1p(30 * ahead * theta / (servers * speed)),
            2 * (fastest_idle - speed) / (fastest_idle + speed) * (idle > 0).float(),
            2 * idle / (idle + math.sqrt(all_servers)) - 1,
            4 * waiting / (waiting + scale),
            2 * (idle > 0).float() - 1,
            4 * idle / all_servers,
            *torch.tensor(self._fixed.T),
        ]
        return torch.stack([column.expand_as(jobs) for column in columns], dim=2)


@kernel
def _write_features(
    jobs: Counts,
    nodes: Array,
    fixed: Array,
    theta: float,
    scale: float,
    most_jobs: float,
    out: Array,
) -> None:
    all_servers = nodes[:, 0].sum()
    for row in range(len(jobs)):
        idle = waiting = fastest_idle = 0.0
        for k in range(len(nodes)):
            spare = nodes[k, 0] - jobs[row, k]
            idle, waiting = idle + max(spare, 0), waiting + max(-spare, 0)
            fastest_idle = max(fastest_idle, nodes[k, 1] * (spare > 0))
        has_room = all_servers - idle + waiting < most_jobs
        slack = idle / (idle + math.sqrt(all_servers))
        crowding = 4 * waiting / (waiting + scale)
        for k in range(len(nodes)):
            servers, speed, capacity = nodes[k, 0], nodes[k, 1], nodes[k, 2]
            ahead = max(jobs[row, k] + 1 - servers, 0)  # Departures that a new job must wait for.
            features = out[row, k]
            features[PRESENT], features[OPEN] = 1, has_room and jobs[row, k] < capacity
            features[2] = 1 if ahead else -1
            features[3] = 2 * min(jobs[row, k] / servers, 1) - 1
            features[4] = min(ahead, 4) / 2
            features[5] = math.log1p(30 * ahead * theta / (servers * speed))
            features[6] = 2 * (fastest_idle - speed) / (fastest_idle + speed) * (idle > 0)
            features[7], features[8], features[9] = 2 * slack - 1, crowding, 1 if idle else -1
            features[10] = 4 * idle / all_servers
            for j in range(fixed.shape[1]):
                features[11 + j] = fixed[k, j]
