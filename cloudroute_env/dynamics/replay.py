"""The job-level system: its compiled kernels, and copies of it as a `Batch`.

Under first come first served, a job's fate is settled when it joins: it starts when the node's
earliest server comes free, and later jobs cannot change that. So its reward is paid at once, and
no outcome is left open when an episode ends. A heap of leaving times keeps the job counts.
The class of each job is drawn by the shares, as in the chain.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cloudroute_env.model.instance import Instance, context_arrays, is_plain
from cloudroute_env.model.spaces import MAX_RATE, observation_space
from cloudroute_env.support import (
    Array,
    Bools,
    Counts,
    Floats,
    Info,
    Ints,
    Streams,
    inlined,
    kernel,
)
from cloudroute_env.workloads.job_source import JobSource, phase_rates
from cloudroute_env.workloads.room import require_replayable
from cloudroute_env.workloads.workload import WorkloadLike, load_workload

from .batch import (
    UNLIMITED,
    Batch,
    Transition,
    Transitions,
    empty_transitions,
    make_info,
    write_observations,
)
from .chain_tables import build_tables
from .contexts import close_nodes, context_in, end_stretch, terms_at
from .random_streams import next_key

WINDOWS = (4, 32, 256)  # How many mean gaps each recent arrival rate looks back.

_SYSTEM = np.dtype([("arrival_rate", "f8"), ("cost", "f8"), ("des", "?"), ("within", "f8")])
_NODE = np.dtype([("capacity", "i8"), ("servers", "i8"), ("first_server", "i8"), ("speed", "f8")])
TALLIES = [("turned_away", "i8"), ("waited", "f8"), ("prompt", "i8")]
_RUN = np.dtype([("clock", "f8"), ("cursor", "i8"), ("present", "i8"), *TALLIES])


class Replay(NamedTuple):
    """An instance and the state of its copies. The arrays from `runs` on have a row per copy."""

    system: Array
    nodes: Array
    departures: NDArray[np.uint32]  # Scratch: the nodes that jobs left in the last transition.
    runs: Array
    upcoming: Floats  # The coming jobs: the gap to the next one, the size and the deadline.
    free: Floats  # For each node, a heap of the times at which its servers come free.
    exit_times: Floats  # A heap of the times at which the jobs present will leave,
    exit_nodes: NDArray[np.uint32]  # and their nodes.
    rates: Floats  # Recent arrival rates, relative to λ.
    contexts: tuple[Array, ...] | None = None  # As in `ChainTables`.


def build_replay(
    instance: Instance, copies: int, chunk: int, track_rates: bool, within: float, most_jobs: int
) -> Replay:
    nodes, room = np.zeros(len(instance.nodes), _NODE), most_jobs + 1
    nodes["capacity"] = instance.capacities
    nodes["servers"] = [node.servers for node in instance.nodes]
    nodes["speed"] = context_arrays(instance).speeds[0] * [n.service_rate for n in instance.nodes]
    nodes["first_server"] = nodes["servers"].cumsum() - nodes["servers"]
    system = instance.arrival_rate, instance.outsourcing_cost, instance.deadline == "des", within
    return Replay(
        np.array([system], _SYSTEM),
        nodes,
        np.zeros(room, np.uint32),
        np.zeros(copies, _RUN),
        np.zeros((copies, chunk, 3)),
        np.zeros((copies, nodes["servers"].sum())),
        np.zeros((copies, room)),
        np.zeros((copies, room), np.uint32),
        np.ones((copies, len(WINDOWS) * track_rates)),
        None if is_plain(instance) else build_tables(instance).contexts,
    )


def with_all_fields(replay: Replay) -> Replay:
    """In a pickle, the system and the runs may have fewer."""
    system, runs = np.zeros(1, _SYSTEM), np.zeros(len(replay.runs), _RUN)
    for new, old in ((system, replay.system), (runs, replay.runs)):
        new[list(old.dtype.names or ())] = old
    return replay._replace(system=system, runs=runs)


@inlined
def _replace_least(times: Floats, labels: Any, size: int, time: float, label: int) -> None:
    """Put `time` into a heap in place of its least entry. `labels`, unless None, move along."""
    at = 0
    while 2 * at + 1 < size:
        left, right = 2 * at + 1, min(2 * at + 2, size - 1)
        child = right if times[right] < times[left] else left
        if times[child] >= time:
            break
        times[at] = times[child]
        if labels is not None:
            labels[at] = labels[child]
        at = child
    times[at] = time
    if labels is not None:
        labels[at] = label


@inlined
def _push(times: Floats, labels: NDArray[np.uint32], size: int, time: float, label: int) -> None:
    at = size
    while at > 0 and times[(at - 1) // 2] > time:
        parent = (at - 1) // 2
        times[at], labels[at] = times[parent], labels[parent]
        at = parent
    times[at], labels[at] = time, label


@inlined
def _meets_a_full_node(nodes: Array, jobs: Counts, action: int) -> bool:
    """Whether any node is full. The job's own is the likeliest."""
    for k in range(len(nodes)):
        own = (k + max(action - 1, 0)) % len(nodes)
        if jobs[own] == nodes[own].capacity:
            return True
    return False


@inlined
def job_transition(replay: Replay, row: int, jobs: Counts, action: int, key: Any) -> Transition:
    """Route the next job of copy `row`. `key` decides the class of the one after it."""
    system, run = replay.system[0], replay.runs[row]
    times, labels = replay.exit_times[row], replay.exit_nodes[row]
    gap, size, patience = replay.upcoming[row, run.cursor]
    run.cursor += 1
    k = max(action - 1, 0)
    node, context = replay.nodes[k], context_in(replay.contexts, jobs)
    terms = terms_at(replay, replay.contexts, context, k)
    is_full = jobs[k] == node.capacity or run.present == len(times) - 1
    outsourced, lost = action == 0 or is_full or not terms.is_open, False
    if outsourced:
        run.turned_away += _meets_a_full_node(replay.nodes, jobs, action)
    else:
        free = replay.free[row, node.first_server :]
        start, deadline = max(run.clock, free[0]), run.clock + patience
        lost, end = start > deadline, deadline
        run.waited += min(start, deadline) - run.clock
        run.prompt += start <= min(deadline, run.clock + system.within)
        if not lost:
            end = start + size / node.speed
            if system.des and end > deadline:
                lost, end = True, deadline
            _replace_least(free, None, node.servers, end, 0)
        _push(times, labels, run.present, end, k)
        run.present += 1
        jobs[k] += 1
    run.clock += gap
    departed = 0
    while run.present > 0 and times[0] <= run.clock:
        jobs[labels[0]] -= 1
        replay.departures[departed] = labels[0]
        departed += 1
        run.present -= 1
        _replace_least(times, labels, run.present, times[run.present], labels[run.present])
    for w in range(replay.rates.shape[1]):
        fading = math.exp(-gap * system.arrival_rate / WINDOWS[w])
        replay.rates[row, w] = (replay.rates[row, w] + 1 / WINDOWS[w]) * fading
    end_stretch(replay.contexts, context, jobs, key)
    reward = terms.price * (not lost) - (terms.outsourcing_cost if outsourced else terms.fee)
    return Transition(reward, gap, int(lost), outsourced, departed, 1.0 * lost)


@kernel
def step_jobs(
    replay: Replay, jobs: Counts, streams: Streams, actions: Ints, paused: Bools
) -> Transitions:
    """A `job_transition` for each row that is not `paused`."""
    result = empty_transitions(len(jobs), jobs.shape[1], len(replay.nodes))
    for row in range(len(jobs)):
        if not paused[row]:
            step = job_transition(replay, row, jobs[row], actions[row], next_key(streams, row))
            result.rewards[row], result.elapsed[row] = step.reward, step.elapsed
            result.abandoned[row], result.outsourced[row] = step.abandoned, step.outsourced
    write_observations(replay.nodes, jobs, result.observations, result.masks)
    for row in range(len(jobs)):
        close_nodes(replay.contexts, jobs[row], result.masks[row])
    return result


class ReplayBatch(Batch):
    """Copies of the job-level system. Each draws `chunk` jobs at a time.

    `most_jobs` saves memory where the nodes cannot all be full at once.
    """

    def __init__(
        self,
        instance: Instance,
        copies: int,
        workload: WorkloadLike,
        start: str,
        observe_rates: bool,
        chunk: int = 512,
        within: float = 0.0,
        most_jobs: int = UNLIMITED,
    ) -> None:
        require_replayable(instance)
        most_jobs = min(most_jobs, sum(instance.capacities))
        super().__init__(instance, copies, start, 20 * most_jobs + 24 * chunk + 2000)
        self.workload = load_workload(workload, instance)
        if self.workload.rows is not None and not self.workload.rows:
            raise ValueError("this part of the log has no rows")
        self.observation_space = observation_space(instance, len(WINDOWS) * bool(observe_rates))
        self.tables = build_replay(
            instance, len(self.jobs), chunk, bool(observe_rates), within, most_jobs
        )
        self._rates = phase_rates(instance, self.workload)
        self._sources: dict[int, JobSource] = {}
        # The jobs to come, counted from the start of `upcoming`.
        self._ends = np.zeros(len(self.jobs), np.int64)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.tables = with_all_fields(self.tables)

    def seed(self, rows: list[int], seeds: list[int]) -> None:
        super().seed(rows, seeds)
        for row, seed in zip(rows, seeds, strict=True):
            self._sources[row] = JobSource(self.instance, self.workload, self._rates, seed)

    def reseed(self, rows: list[int], seeds: list[int]) -> None:
        super().seed(rows, seeds)  # Only the streams: the sources keep their places.
        cursors, upcoming = self.tables.runs["cursor"], self.tables.upcoming
        for row, seed in zip(rows, seeds, strict=True):
            self._sources[row].reseed(seed, int(cursors[row]), upcoming.shape[1])
            self._sources[row].fill(upcoming[row])
            self._ends[row] -= cursors[row]
            cursors[row] = 0

    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        if np.any((options or {}).get("state", 0)):
            raise ValueError("state cannot be set here: job counts do not say how old the jobs are")
        replay = self.tables
        self.jobs[rows], replay.runs[rows], replay.free[rows], replay.rates[rows] = 0, 0, 0, 1
        self._draw_contexts(rows)
        for row in rows.tolist():
            self._ends[row] = self._sources[row].rewind(self.random_start) or UNLIMITED
            self._sources[row].fill(replay.upcoming[row])

    def jobs_left(self, rows: Any) -> Any:
        return self._ends[rows] - self.tables.runs["cursor"][rows]

    def refill(self) -> int:
        cursors, chunk = self.tables.runs["cursor"], self.tables.upcoming.shape[1]
        furthest = int(cursors.max())
        if furthest < chunk:
            return chunk - furthest
        for row in np.flatnonzero(cursors == chunk).tolist():
            self._sources[row].fill(self.tables.upcoming[row])
            self._ends[row] -= chunk
            cursors[row] = 0
        return chunk - int(cursors.max())

    def take_tallies(self) -> Array:
        runs, names = self.tables.runs, [name for name, _ in TALLIES]
        tallies = np.column_stack([runs[name] for name in names])
        runs[names] = 0
        return tallies

    def observations(self) -> Array:
        return self._with_rates(self.jobs)

    def _with_rates(self, counts: Array) -> Array:
        rates = self.tables.rates
        return (
            np.hstack([counts, np.minimum(rates, MAX_RATE)], dtype="f4") if rates.size else counts
        )

    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        self.refill()
        step = step_jobs(self.tables, self.jobs, self.streams, actions, paused)
        infos = make_info(step.elapsed, step.abandoned, step.outsourced, step.masks)
        return self._with_rates(step.observations), step.rewards, infos
