"""The random fleets that the shared agent learns on."""

from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from cloudroute_env.dynamics import Batch
from cloudroute_env.model import Instance, Node, make_fleet
from cloudroute_env.support import Array, Info

from ._control_variates import UsualDepartures, after_routing
from ._fleets import FEATURES, FleetView
from ._system_statistics import system_statistics
from ._training_batch import TrainingBatch

MOST_NODES = 12  # In a training fleet.
_USUAL_SHARE = 0.6  # Of the fleets, which are left as `make_fleet` draws them.
_COPIES = 8  # Environments per training fleet.
_CENTRING_STEPS = 2000


def _random_fleet(rng: np.random.Generator) -> Instance:
    fleet = make_fleet(
        int(rng.integers(2, MOST_NODES + 1)),
        str(rng.choice(["dbs", "des"])),
        seed=int(rng.integers(1, 2**32)),  # The named fleets have the seed 0.
        load=rng.uniform(0.85, 1.5),
        abandonment_rate=0.2 * 5 ** rng.random(),
        outsourcing_cost=0.1 * 8 ** rng.random(),
    )
    if rng.random() < _USUAL_SHARE:
        return fleet
    # The same work is done by larger pools of slower servers.
    factors = rng.integers(1, 5, len(fleet.nodes)).tolist()
    pools = zip(fleet.nodes, factors, strict=True)
    return replace(fleet, nodes=[Node(n.servers * k, n.service_rate / k) for n, k in pools])


class FleetBatch(Batch):
    """Random small fleets side by side, padded to one size, with rewards centred per fleet.

    The critic sees features and not job counts. So the `control_variate` takes its slopes from the
    prices in each fleet's `SystemStatistics`.
    """

    def __init__(
        self,
        copies: int,
        seed: int,
        reward: str,
        start: str,
        centring: bool,
        ceilings: bool = False,
        control_variate: bool = False,
    ) -> None:
        super().__init__(make_fleet(MOST_NODES), copies, "empty", 4 * MOST_NODES * FEATURES)
        self.observation_space = spaces.Box(-np.inf, np.inf, (MOST_NODES, FEATURES), np.float32)
        rng = np.random.default_rng(seed)
        self._parts = []
        for first in range(0, copies, _COPIES):
            rows, fleet = slice(first, min(first + _COPIES, copies)), _random_fleet(rng)
            chain = TrainingBatch(fleet, rows.stop - first, reward, start)
            chain.streams = self.streams[rows]
            self._parts.append((rows, chain, FleetView(fleet, ceilings)))
        self._fleet_of = np.arange(copies) // _COPIES
        self._sizes = np.array([len(chain.instance.nodes) for _, chain, _ in self._parts])[
            self._fleet_of
        ]
        self._means, self._steps, self._centring = np.zeros(copies), 0, centring
        self._departures = self._lay_out_departures() if control_variate else None

    def _lay_out_departures(self) -> UsualDepartures:
        """Nodes that only pad a row never hold a job, and share the last entry of the table."""
        self._capacities, first = np.zeros((2, *self.jobs.shape), np.int64)
        prices, entries = (
            [system_statistics(chain.instance).prices for _, chain, _ in self._parts],
            0,
        )
        first[:] = -1
        for rows, chain, _ in self._parts:
            nodes = chain.tables.nodes[0]
            self._capacities[rows, : len(nodes)] = nodes["capacity"]
            first[rows, : len(nodes)] = entries + nodes["first"]
            entries += len(chain.tables.levels)
        longest = max(map(len, prices))
        self._prices = np.array([np.pad(row, (0, longest - len(row)), "edge") for row in prices])
        return UsualDepartures(first, entries + 1)

    @property
    def reward_means(self) -> list[float]:
        """The running mean of the reward in each fleet."""
        return self._means[::_COPIES].tolist()

    def resume(self, reward_means: list[float], steps: int) -> None:
        """Go on from the `reward_means` that a run had after so many `steps`."""
        if len(reward_means) != len(self._parts):
            raise ValueError(f"the record must have a mean reward for {len(self._parts)} fleets")
        self._means, self._steps = np.array(reward_means)[self._fleet_of], steps // len(self.jobs)

    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        for fleet, copy in zip(*np.divmod(rows, _COPIES), strict=True):
            self._parts[fleet][1].restart(np.array([copy]))

    def observe(self) -> tuple[Array, Info]:
        features = np.zeros((len(self.jobs), MOST_NODES, FEATURES), np.float32)
        for rows, chain, view in self._parts:
            view.write(chain.jobs, features[rows])
            self.jobs[rows, : chain.jobs.shape[1]] = chain.jobs
        return features, {}

    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        actions = np.where(actions > self._sizes, 0, actions)
        before = self.jobs.copy()
        rewards = np.concatenate(
            [chain.advance(actions[rows], paused[rows])[1] for rows, chain, _ in self._parts]
        )
        features = self.observe()[0]
        if self._departures:
            routed = after_routing(before, actions, self._capacities)
            totals = (routed.sum(axis=1) - 1).clip(0, self._prices.shape[1] - 1)
            surprises = self._departures.surprises(routed, self.jobs).sum(axis=1)
            rewards -= self._prices[self._fleet_of, totals] * surprises
        if self._centring:
            self._steps = min(self._steps + 1, _CENTRING_STEPS)
            means = np.bincount(self._fleet_of, rewards) / np.bincount(self._fleet_of)
            self._means += (means[self._fleet_of] - self._means) / self._steps
        return features, rewards - self._means, {}
