"""A policy's profit by simulation, at any size.

Independent runs start empty, discard a warm-up and average the expected reward. The interval is
Student's t over the runs. Under one seed every policy meets the same random numbers.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cloudroute_env import Instance, _checks, load_instance
from cloudroute_env._compile import kernel
from cloudroute_env._dynamics import Counts, Tables, build_tables, transition
from cloudroute_env._files import InstanceLike
from cloudroute_env._instance import queues
from cloudroute_env._mdp import count_states
from cloudroute_env._queue import death_rate
from cloudroute_env._random import next_key, seed_streams, uniform

from ._agents import as_rule, resolve
from ._evaluate import tabulate
from ._grid import Grid
from ._policies import Floats, IndexPolicy, Ints, StaticPolicy
from ._tournament import choose, empty_tree, set_rank

RUNS = 20
_MAX_TABLE = 1_000_000  # Up to this many states, an agent is asked once per state, not per job.
_MAX_WARMUP = 5_000_000
_CHUNK = 250_000  # Jobs per run between two chances to answer Ctrl-C.

Streams = NDArray[np.uint64]


@dataclass(frozen=True, eq=False)
class Simulation:
    """`profit` per job, give or take `ci95`, over `jobs` jobs. `runs` has each run's profit.

    `outsourced` and `abandoned` are shares of the jobs, as in an `Evaluation`.
    """

    profit: float
    ci95: float
    outsourced: float
    abandoned: float
    jobs: int
    runs: Floats = field(repr=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Simulation) and np.array_equal(self.runs, other.runs)


def half_width(samples: Floats) -> float:
    """Half the width of the 95% interval for the mean of independent `samples`."""
    from scipy.special import stdtrit

    count = len(samples)
    return float(stdtrit(count - 1, 0.975) * samples.std(ddof=1) / math.sqrt(count))


def default_warmup(instance: Instance) -> int:
    """The jobs that arrive in six relaxation times of the slowest node.

    Its servers settle in one service time. Its queue settles in one deadline, or as soon as a
    random walk has crossed the waiting room.
    """
    time = max(
        1 / death_rate(queue, 1)
        + min(1 / queue.abandonment_rate, (top - queue.servers) ** 2 / death_rate(queue, top))
        for queue, top in zip(queues(instance), instance.capacities, strict=True)
    )
    return min(100 + math.ceil(6 * time * instance.arrival_rate), _MAX_WARMUP)


class Simulator:
    """The runs of one agent, warmed up. `extend` carries them on."""

    def __init__(
        self,
        instance: Instance,
        agent: Any,
        seed: int,
        warmup: int | None = None,
        deterministic: bool = True,
    ) -> None:
        seed = _checks.whole("seed", seed)
        warmup = default_warmup(instance) if warmup is None else _checks.whole("warmup", warmup)
        self._cost = instance.outsourcing_cost
        self._run = _runner(instance, resolve(instance, agent), deterministic)
        self._tables = build_tables(instance)
        self._jobs = np.zeros((RUNS, len(instance.nodes)), np.int32)
        self._streams = seed_streams(range(seed * RUNS, (seed + 1) * RUNS))
        self._advance(warmup, np.zeros((RUNS, 2)))
        self._totals, self._length = np.zeros((RUNS, 2)), 0

    def _advance(self, length: int, totals: Floats) -> None:
        for done in range(0, length, _CHUNK):
            self._run(self._tables, self._jobs, self._streams, totals, min(_CHUNK, length - done))

    def extend(self, jobs: int) -> Simulation:
        """Simulate `jobs` more jobs, and sum up all so far."""
        length = -(-jobs // RUNS)
        self._advance(length, self._totals)
        self._length += length
        runs = self._totals[:, 0] / self._length
        profit, outsourced = (self._totals.mean(axis=0) / self._length).tolist()
        abandoned = max(1 - profit - self._cost * outsourced, 0.0)
        return Simulation(
            profit, half_width(runs), outsourced, abandoned, RUNS * self._length, runs
        )


def simulate(
    instance: InstanceLike,
    agent: Any,
    jobs: int = 1_000_000,
    seed: int = 0,
    *,
    warmup: int | None = None,
    deterministic: bool = True,
) -> Simulation:
    """Estimate a policy's profit from `jobs` jobs, shared among 20 runs.

    `agent` and `deterministic` are as in `evaluate`. Each run first discards `warmup` jobs, by
    default enough for the slowest node to settle.
    """
    jobs = _checks.whole("jobs", jobs, 1)
    return Simulator(load_instance(instance), agent, seed, warmup, deterministic).extend(jobs)


def _runner(instance: Instance, agent: Any, deterministic: bool) -> Callable[..., None]:
    """The fastest way to run `agent`. All of them give the same trajectory."""
    if isinstance(agent, IndexPolicy):
        return lambda *state: _run_by_rank(*state, agent._ranks)
    blind = np.zeros(0, np.int64)
    if isinstance(agent, StaticPolicy):
        shares = agent.shares.cumsum()[None]
        return lambda *state: _run_by_table(*state, shares, blind, 0)
    if count_states(instance) <= _MAX_TABLE:
        grid = Grid(instance)
        table = np.ascontiguousarray(tabulate(grid, agent, deterministic).cumsum(axis=0).T)
        return lambda *state: _run_by_table(*state, table, np.array(grid.strides), 0)
    rule = as_rule(instance, agent, deterministic)

    def ask(tables: Tables, jobs: Counts, streams: Streams, totals: Floats, length: int) -> None:
        for _ in range(length):
            _run_by_table(tables, jobs, streams, totals, 1, rule(jobs).cumsum(axis=1), blind, 1)

    return ask


@kernel
def _run_by_rank(
    tables: Tables, jobs: Counts, streams: Streams, totals: Floats, length: int, ranks: Ints
) -> None:
    first, tree = tables.nodes["first"].astype(np.int64), empty_tree(jobs.shape[1])
    for run in range(len(jobs)):
        state, profit, outsourced = jobs[run], 0.0, 0
        for k in range(state.size):
            set_rank(tree, k, ranks[first[k] + state[k]])
        for _ in range(length):
            key = next_key(streams, run)
            action = choose(tree, uniform(key, 0))
            reward, _, _, away, departed = transition(tables, state, action, key)
            profit += reward
            outsourced += away
            tables.departures[departed] = max(action - 1, 0)
            for entry in range(departed + 1):
                k = np.int64(tables.departures[entry])
                set_rank(tree, k, ranks[np.uint64(first[k] + state[k])])
        totals[run, 0] += profit
        totals[run, 1] += outsourced


@kernel
def _run_by_table(
    tables: Tables,
    jobs: Counts,
    streams: Streams,
    totals: Floats,
    length: int,
    cumulative: Floats,
    strides: Ints,
    run_stride: int,
) -> None:
    """Draw actions from row `state·strides + run·run_stride` of the summed probabilities."""
    for run in range(len(jobs)):
        state, profit, outsourced = jobs[run], 0.0, 0
        for _ in range(length):
            key, row = next_key(streams, run), run * run_stride
            for k in range(strides.size):
                row += state[k] * strides[k]
            lot = uniform(key, 0) * cumulative[row, -1]
            action, choices = 0, cumulative.shape[1]
            while choices > 1:
                half = choices // 2
                action += half * (cumulative[row, action + half - 1] <= lot)
                choices -= half
            reward, _, _, away, _ = transition(tables, state, action, key)
            profit += reward
            outsourced += away
        totals[run, 0] += profit
        totals[run, 1] += outsourced
