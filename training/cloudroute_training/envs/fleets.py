"""What the shared agent sees of any fleet, and the random fleets that it learns on."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray
from torch import Tensor

from cloudroute_env.dynamics.tasks import TaskBatch
from cloudroute_env.dynamics.uniformization import draw_random_states
from cloudroute_env.model.instance import Instance, throughput
from cloudroute_env.model.named import make_fleet
from cloudroute_env.model.parts import Node
from cloudroute_env.model.task_space import TaskSpace
from cloudroute_env.support import Array, Counts, Floats32, Info, checks, kernel

from .control_variates import DepartureControlVariate, after_routing
from .system_statistics import system_statistics
from .training_batch import STARTS, draw_typical_states, typical_states

FEATURES = 17
PRESENT, OPEN = 0, 1  # The two features that are masks.
MOST_NODES = 12  # In a training fleet.
_USUAL_SHARE = 0.6  # Of the fleets, which are left as `make_fleet` draws them.
_COPIES = 8  # Environments per training fleet.
_MOST_COPIES = 1_000_000
_CENTRING_STEPS = 2000


class FleetView:
    """Turns job counts into a row of features per node. None has a unit or grows with the fleet.

    With `ceilings`, a node counts as full from the ceilings of the instance's `SystemStatistics`
    on.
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


class SharedAgentBatch(TaskBatch):
    """`CloudRouteTasks-v0` on random small fleets, with the features and the aids of the recipe.

    Each fleet keeps its rows, and its rewards are centred on their own. The critic sees features
    and not job counts. So the `control_variate` takes its slopes from the prices in each fleet's
    `SystemStatistics`.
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
        rng, copies = np.random.default_rng(seed), checks.whole("n_envs", copies, 1, _MOST_COPIES)
        fleets = [_random_fleet(rng) for _ in range(0, copies, _COPIES)]
        super().__init__([fleets], copies, reward, TaskSpace(MOST_NODES, 1, 1))
        self.observation_space = spaces.Box(-np.inf, np.inf, (MOST_NODES, FEATURES), np.float32)
        self.numbers = np.arange(copies) // _COPIES
        self._start = checks.choice("start", start, STARTS)
        self._views = [FleetView(fleet, ceilings) for fleet in fleets]
        self._typical = list(map(typical_states, fleets)) if self._start == "typical" else []
        self._means, self._steps, self._centring = np.zeros(copies), 0, centring
        nodes = self.tables.joint_nodes[self.numbers]
        self._capacities, self._departures = np.ascontiguousarray(nodes["capacity"]), None
        if control_variate:  # Nodes that only pad a row never hold a job, and share the last entry.
            first = np.where(self._capacities, nodes["first"].astype(np.int64), -1)
            self._departures = DepartureControlVariate(first, len(self.tables.levels) + 1)
            prices = [system_statistics(fleet).prices for fleet in fleets]
            longest = max(map(len, prices))
            self._prices = np.array(
                [np.pad(row, (0, longest - len(row)), "edge") for row in prices]
            )

    @property
    def reward_means(self) -> list[float]:
        """The running mean of the reward in each fleet."""
        return self._means[::_COPIES].tolist()

    def resume(self, reward_means: list[float], steps: int) -> None:
        """Go on from the `reward_means` that a run had after so many `steps`."""
        if len(reward_means) != len(self._views):
            raise ValueError(f"the record must have a mean reward for {len(self._views)} fleets")
        self._means, self._steps = np.array(reward_means)[self.numbers], steps // len(self.jobs)

    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        self.jobs[rows] = 0
        for row, fleet in zip(rows[:, None], self.numbers[rows], strict=True):
            if self._typical:
                usual, shapes = self._typical[fleet]
                draw_typical_states(usual, shapes, self.jobs, self.streams, row)
            elif self._start == "random":
                nodes = self.tables.joint_nodes[fleet, : self.tables.sizes[fleet]["nodes"]]
                draw_random_states(nodes, self.jobs, self.streams, row)

    def observe(self) -> tuple[Array, Info]:
        features = np.zeros((len(self.jobs), MOST_NODES, FEATURES), np.float32)
        for first, view in zip(range(0, len(self.jobs), _COPIES), self._views, strict=True):
            view.write(self.jobs[first : first + _COPIES], features[first : first + _COPIES])
        return features, {}

    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        actions = np.where(actions > self.jobs.shape[1], 0, actions)
        routed = after_routing(self.jobs, actions, self._capacities)
        rewards = super().advance(actions, paused)[1]
        if self._departures:
            totals = (routed.sum(axis=1) - 1).clip(0, self._prices.shape[1] - 1)
            surprises = self._departures.surprises(routed, self.jobs).sum(axis=1)
            rewards -= self._prices[self.numbers, totals] * surprises
        if self._centring:
            self._steps = min(self._steps + 1, _CENTRING_STEPS)
            means = np.bincount(self.numbers, rewards) / np.bincount(self.numbers)
            self._means += (means[self.numbers] - self._means) / self._steps
        return self.observe()[0], rewards - self._means, {}
