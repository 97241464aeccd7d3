"""The two simulators with aids to learning: typical starts, scaled rewards and less variance."""

from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cloudroute_env.dynamics.random_streams import next_key, uniform
from cloudroute_env.dynamics.replay import ReplayBatch
from cloudroute_env.dynamics.uniformization import UniformizedBatch
from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.model.states import contexts_of, count_flags
from cloudroute_env.support import Array, Counts, Floats, Info, Streams, checks, kernel

from .control_variates import (
    MOST_CONTEXTS,
    ContextControlVariate,
    DepartureControlVariate,
    after_routing,
)
from .distinct_states import slopes_per_state
from .system_statistics import system_statistics
from .vec_env import ContextMeans

STARTS = ("typical", "empty", "random")
_WIDEST_SCATTER = 3.0  # Of a node around its typical count, in its own units.
_BELOW = 0.45  # The features bend at whole numbers, so slopes are taken between two of those.


class TrainingBatch(UniformizedBatch):
    """If it is given a `critic`, the rewards include the control variates of `control_variates.py`.

    With `scaled` they are counted in mean prices. With `by_context`, the running mean of the job's
    context is taken off. No action changes which contexts come, so that changes no policy's rank,
    and it spares the critic the differences between classes and between regimes.
    """

    def __init__(
        self,
        instance: Instance,
        copies: int,
        reward: str,
        start: str,
        scaled: bool = False,
        by_context: bool = False,
    ) -> None:
        start = checks.choice("start", start, STARTS)
        super().__init__(instance, copies, reward, "empty" if start == "typical" else start)
        self.critic: Callable[[Tensor], Tensor] | None = None
        self.device = torch.device("cpu")  # The critic's.
        nodes, arrays = self.tables.nodes[0], context_arrays(instance)
        self._capacities, first = (
            np.tile(nodes[name].astype(np.int64), (copies, 1)) for name in ("capacity", "first")
        )
        self._departures = DepartureControlVariate(first, len(self.tables.levels))
        self._typical = typical_states(instance) if start == "typical" else None
        self._below = np.pad(np.full(len(nodes), _BELOW, "f4"), (0, count_flags(instance)))
        self._price = arrays.mean_price if scaled else 1.0
        self._means = ContextMeans(arrays.flows.size) if by_context else None
        few_contexts = 1 < arrays.flows.size <= MOST_CONTEXTS
        self._context_variate = ContextControlVariate(instance) if few_contexts else None

    def _draw_counts(self, rows: NDArray[np.intp]) -> None:
        if self._typical is None:
            super()._draw_counts(rows)
        else:
            draw_typical_states(*self._typical, self.jobs, self.streams, rows)

    def _move(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        """The step itself, without any aid."""
        return super().advance(actions, paused)

    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        contexts = contexts_of(self.instance, self.jobs) if self.tables.contexts else None
        capacities, offsets = self._capacities, None
        if contexts is not None:
            arrays = context_arrays(self.instance)
            regimes, classes = np.divmod(contexts, len(arrays.shares))
            capacities = capacities * arrays.allowed[classes]
            offsets = regimes * len(self.tables.departures)
        routed = None if self.critic is None else after_routing(self.jobs, actions, capacities)
        observations, rewards, infos = self._move(actions, paused)
        if contexts is not None:
            rewards /= self._price
            rewards -= self._means.update(contexts, rewards) if self._means else 0
        if self.critic is not None and routed is not None:
            with torch.enable_grad():
                slopes = slopes_per_state(
                    self.critic, routed.astype("f4") - self._below, self.device
                )
            surprises = self._departures.surprises(routed, self.jobs, offsets)
            rewards += np.einsum("ij,ij->i", slopes[:, : surprises.shape[1]], surprises)
            if self._context_variate and contexts is not None:
                rewards -= self._context_variate(
                    self.critic, self.device, routed, contexts, self.jobs
                )
        return observations, rewards, infos


def typical_states(instance: Instance) -> tuple[tuple[int, int], Floats]:
    """The range of the total, and a row for each node with what `draw_typical_states` reads."""
    statistics = system_statistics(instance)
    servers = np.array([node.servers for node in instance.nodes])
    by_speed = np.argsort([-node.service_rate for node in instance.nodes], kind="stable")
    faster = np.empty(len(servers))
    faster[by_speed] = servers[by_speed].cumsum() - servers[by_speed]
    columns = servers, faster, statistics.shares, statistics.queue_units, instance.capacities
    return statistics.usual, np.column_stack(columns)


@kernel
def draw_typical_states(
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
        chances = np.exp(-self.instance.abandonment_rate * needed)
        j = contexts_of(self.instance, self.jobs)
        return arrays.prices[j] * chances - arrays.fees[j, k]

    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        expected = self._expected_profits(actions) if self.is_expected else None
        observations, rewards, infos = super().advance(actions, paused)
        if expected is not None:
            rewards = np.where(infos["outsourced"] | paused, rewards, expected)
        if self.is_scaled:
            rewards /= context_arrays(self.instance).mean_price
        return observations, rewards, infos
