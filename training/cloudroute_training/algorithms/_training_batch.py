"""The uniformized chain with two aids to learning: typical starts, and less noise."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cloudroute_env.dynamics import UniformizedBatch, next_key, uniform
from cloudroute_env.model import Instance
from cloudroute_env.support import Array, Counts, Floats, Info, Streams, checks, kernel

from ._behaviour import behaviour_of
from ._departure_noise import UsualDepartures, after_routing
from ._distinct_states import slopes_per_state

STARTS = ("typical", "empty", "random")
_WIDEST_SCATTER = 3.0  # Of a node around its typical count, in its own units.
_BELOW = 0.45  # The features bend at whole numbers, so slopes are taken between two of those.


class TrainingBatch(UniformizedBatch):
    """If it is given a `critic`, the rewards include the control variate of `_departure_noise`."""

    def __init__(self, instance: Instance, copies: int, reward: str, start: str) -> None:
        start = checks.choice("start", start, STARTS)
        super().__init__(instance, copies, reward, "empty" if start == "typical" else start)
        self.critic: Callable[[Tensor], Tensor] | None = None
        self.device = torch.device("cpu")  # The critic's.
        nodes = self.tables.nodes
        self._capacities, first = (
            np.tile(nodes[name].astype(np.int64), (copies, 1)) for name in ("capacity", "first")
        )
        self._departures = UsualDepartures(first, len(self.tables.levels))
        self._typical = _typical_states(instance) if start == "typical" else None

    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        if self._typical is None or options:
            super().restart(rows, options)
        else:
            _draw_typical_states(*self._typical, self.jobs, self.streams, rows)

    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        if self.critic is None:
            return super().advance(actions, paused)
        routed = after_routing(self.jobs, actions, self._capacities)
        observations, rewards, infos = super().advance(actions, paused)
        with torch.enable_grad():
            slopes = slopes_per_state(self.critic, routed.astype(np.float32) - _BELOW, self.device)
        rewards += np.einsum("ij,ij->i", slopes, self._departures.surprises(routed, self.jobs))
        return observations, rewards, infos


def _typical_states(instance: Instance) -> tuple[tuple[int, int], Floats]:
    """The range of the total, and a row for each node with what `_draw_typical_states` reads."""
    behaviour = behaviour_of(instance)
    servers = np.array([node.servers for node in instance.nodes])
    by_speed = np.argsort([-node.service_rate for node in instance.nodes], kind="stable")
    faster = np.empty(len(servers))
    faster[by_speed] = servers[by_speed].cumsum() - servers[by_speed]
    columns = servers, faster, behaviour.shares, behaviour.queue_units, instance.capacities
    return behaviour.usual, np.column_stack(columns)


@kernel
def _draw_typical_states(
    usual: tuple[int, int], nodes: Floats, jobs: Counts, streams: Streams, rows: NDArray[np.intp]
) -> None:
    """Draw a usual total, fill the fastest servers first, share out the queue, and scatter."""
    all_servers = nodes[:, 0].sum()
    for row in rows:
        key = next_key(streams, row)
        total = usual[0] + uniform(key, 0) * (usual[1] - usual[0])
        scatter = _WIDEST_SCATTER * uniform(key, 1) ** 2
        for k in range(len(nodes)):
            servers, faster_servers, share, queue_unit, capacity = nodes[k]
            count = min(max(total - faster_servers, 0), servers) + share * max(
                total - all_servers, 0
            )
            offset, unit = scatter * (2 * uniform(key, k + 2) - 1), np.sqrt(servers)
            count += offset * (queue_unit if count + offset * unit > servers else unit)
            jobs[row, k] = min(max(round(count), 0), capacity)
