"""Copies of the uniformized chain that each have a problem of their own, in one compiled step."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.model.spaces import is_realized
from cloudroute_env.model.states import count_flags
from cloudroute_env.model.task_space import TaskSpace, fixed_entries, sizes_of, state_places
from cloudroute_env.support import (
    Array,
    Bools,
    Counts,
    Floats,
    Floats32,
    Info,
    Ints,
    Streams,
    checks,
    in_place,
    inlined,
    kernel,
)

from .batch import MAX_BYTES, Batch, make_info
from .chain_tables import ChainTables, build_tables
from .contexts import context_in, draw_uniforms, end_stretch, one_price
from .random_streams import next_key
from .ticks import ticks_together
from .uniformization import route, transition

_SIZES = np.dtype(
    [(name, "i8") for name in ("nodes", "classes", "regimes", "width", "first", "held", "is_alone")]
)


class TaskTables(NamedTuple):
    """The `ChainTables` of all problems, padded and stacked. Only `levels` is joined end to end."""

    sizes: Array
    system: Array
    nodes: Array
    levels: Array
    departures: NDArray[np.uint32]
    terms: Array
    routes: Array
    endings: Array
    held: NDArray[np.uint8]
    # The regimes of all problems as those of one chain, which is all that the ticks need.
    joint_system: Array
    joint_nodes: Array


def stack_padded(arrays: Sequence[Array]) -> Array:
    """With zeros at the end of each axis of the smaller ones."""
    result = np.zeros((len(arrays), *np.max([a.shape for a in arrays], axis=0)), arrays[0].dtype)
    for row, array in zip(result, arrays, strict=True):
        row[*map(slice, array.shape)] = array
    return result


def _stack(problems: Sequence[Instance], realized: bool, copies: int) -> TaskTables:
    own = [build_tables(each, realized, with_contexts=True) for each in problems]
    systems, nodes, levels, departures, contexts = zip(*own, strict=True)
    terms, routes, endings, held = zip(*contexts, strict=True)
    sizes, lengths = np.zeros(len(own), _SIZES), list(map(len, levels))
    sizes["nodes"], sizes["classes"], sizes["regimes"] = zip(*map(sizes_of, problems), strict=True)
    sizes["width"] = [len(each.nodes) + count_flags(each) for each in problems]
    sizes["first"], sizes["held"] = np.cumsum(lengths) - lengths, [each.shape[1] for each in held]
    system, joint_nodes = stack_padded(systems), stack_padded(nodes)
    sizes["is_alone"] = system["drain"].any(axis=1) | (sizes["held"] > 0)
    joint_nodes["first"] += sizes["first"].astype(np.uint64)[:, None, None]
    return TaskTables(
        sizes,
        system,
        stack_padded(nodes),
        np.concatenate(levels),
        max(departures, key=len),
        stack_padded(terms),
        stack_padded(routes),
        stack_padded(endings),
        np.zeros((copies, sizes["held"].max()), np.uint8),
        system.ravel(),
        joint_nodes.reshape(system.size, -1),
    )


@inlined
def _chain(tables: TaskTables, p: Any) -> ChainTables:
    """It counts no references to its views, so only an `in_place` kernel may call it."""
    own = tables.sizes[p]
    contexts = (
        tables.terms[p, : own.regimes, : own.classes],
        tables.routes[p, : own.classes, : own.nodes],
        tables.endings[p, : own.regimes, : own.classes + own.regimes],
        tables.held[:, : own.held],
    )
    nodes, levels = tables.nodes[p, : own.regimes, : own.nodes], tables.levels[own.first :]
    return ChainTables(tables.system[p], nodes, levels, tables.departures, contexts)


@in_place
def _route_all(tables: TaskTables, rows: Any, actions: Ints, paused: Bools, results: Any) -> int:
    """List the rows whose nodes are still to be run on, and return their number."""
    numbers, jobs, streams, running, keys, regimes = rows
    rewards, elapsed, abandoned, outsourced = results
    count = 0
    for row in range(len(numbers)):
        if paused[row]:
            continue
        p = np.uint64(numbers[row])
        chain, own, keys[row] = _chain(tables, p), tables.sizes[p], next_key(streams, row)
        state, action = jobs[row, : own.width], actions[row] * (actions[row] <= own.nodes)
        if own.is_alone:
            step = transition(chain, row, state, action, keys[row])
            rewards[row], elapsed[row], abandoned[row], outsourced[row] = step[:4]
        else:
            context = context_in(chain.contexts, state)
            outsourced[row], _, rewards[row] = route(chain, row, context, state, action)
            regimes[row] = p * np.uint64(tables.system.shape[1]) + context.regime
            running[count], count = row, count + 1
    return count


@in_place
def _end_all(tables: TaskTables, rows: Any, count: int) -> int:
    """Keep the rows whose next job is still to come, and return their number."""
    numbers, jobs, _, running, keys, regimes = rows
    kept = 0
    for row in running[:count]:
        p = np.uint64(numbers[row])
        if tables.sizes[p].width > tables.sizes[p].nodes:
            contexts, state = _chain(tables, p).contexts, jobs[row, : tables.sizes[p].width]
            end = end_stretch(contexts, context_in(contexts, state), state, keys[row])
            regimes[row] = p * np.uint64(tables.system.shape[1]) + end.context.regime
            keys[row], running[kept], kept = end.key, row, kept + end.goes_on
    return kept


@in_place
def _refund_all(tables: TaskTables, numbers: Ints, rewards: Floats, abandoned: Ints) -> None:
    for row, p in enumerate(numbers):
        if not tables.sizes[p].is_alone:
            rewards[row] -= one_price(_chain(tables, p).contexts) * abandoned[row]


@kernel
def _step(
    fields: Any, numbers: Ints, jobs: Counts, streams: Streams, actions: Ints, paused: Bools
) -> tuple[Floats, Floats, Ints, Bools]:
    """As `step_many`, a stage at a time for all rows that allow it."""
    tables, size = TaskTables(*fields), len(jobs)
    results = np.zeros(size), np.zeros(size), np.zeros(size, np.int64), np.zeros(size, np.bool_)
    running, keys, regimes = np.empty_like(streams), np.empty_like(streams), np.empty_like(streams)
    joint = ChainTables(tables.joint_system, tables.joint_nodes, tables.levels, tables.departures)
    rows = numbers, jobs, streams, running, keys, regimes
    count = _route_all(tables, rows, actions, paused, results)
    while count:
        ticks_together(joint, regimes, jobs, keys, running[:count], results[1], results[2])
        count = _end_all(tables, rows, count)
    if tables.system[0, 0].realized:
        _refund_all(tables, numbers, results[0], results[2])
    return results


@in_place
def _observe(
    places: Array, limits: Floats32, numbers: Ints, jobs: Counts, seen: Floats32, masks: Array
) -> None:
    """Add the states to `seen`. No loop's length differs between the rows, which is quicker."""
    classes, nodes = limits.shape[1:]
    for row in range(len(numbers)):
        p = np.uint64(numbers[row])
        for entry in range(jobs.shape[1] - 1, -1, -1):  # The padding goes to entry 0, and first.
            seen[row, places[p, entry]] = jobs[row, entry]
        job_class = np.uint64(0)
        for j in range(1, classes):
            job_class += np.uint64(j) * np.uint64(seen[row, np.uint64(nodes + j)] > 0)
        masks[row, 0] = 1
        for k in range(nodes):
            masks[row, k + 1] = seen[row, k] < limits[p, job_class, k]


class TaskBatch(Batch):
    """Row r has the problem `problems[numbers[r]]`, and its state at the start of `jobs[r]`.

    The `sets` are dealt out among the rows in turn, until each row has one and none is left. An
    episode draws one of its row's sets, and then one of that set's problems.
    """

    def __init__(
        self, sets: Sequence[Sequence[Instance]], copies: int, reward: str, space: TaskSpace
    ) -> None:
        realized = is_realized(reward)
        self.problems = [problem for each in sets for problem in each]
        held = max(sum(each.capacities) for each in self.problems) * realized
        most = MAX_BYTES // (held + 24 * space.shape[0])
        copies = checks.whole("num_envs", copies, 1, most)
        self.observation_space, self._nodes = space, space.nodes
        self._fixed = np.array([fixed_entries(space, each) for each in self.problems])
        places = stack_padded([state_places(space, each) for each in self.problems])
        limits = (context_arrays(each).allowed * each.capacities for each in self.problems)
        padded = stack_padded([*limits, np.zeros((space.classes, space.nodes), int)])[:-1]
        # Narrow types leave more of the processor's cache to the tables.
        self._places, self._limits = places.astype(np.uint32), padded.astype(np.float32)
        self.tables: TaskTables = _stack(self.problems, realized, copies)
        self.jobs = np.zeros((copies, self._places.shape[1]), np.int32)
        self.streams = np.zeros(copies, np.uint64)
        self._sizes = np.array(list(map(len, sets)))
        self._firsts = self._sizes.cumsum() - self._sizes
        turn, own = np.divmod(np.arange(copies), len(sets))
        self.numbers = self._firsts[own] + turn % self._sizes[own]
        flows = stack_padded([context_arrays(each).flows.ravel() for each in self.problems])
        self._flows = flows.cumsum(axis=1)
        self._empty_states = stack_padded(
            [np.pad(context_arrays(x).flags, [(0, 0), (len(x.nodes), 0)]) for x in self.problems]
        )

    @property
    def instances(self) -> list[Instance]:
        return [self.problems[number] for number in self.numbers.tolist()]

    def count_nodes(self) -> int:
        return self._nodes

    def restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None = None) -> None:
        if (options or {}).get("state") is not None:
            raise ValueError("an episode draws its problem, so no state can be set beforehand")
        of_sets, of_problems, of_contexts = draw_uniforms(self.streams, rows, 3).T
        sets, copies = len(self._sizes), len(self.jobs)
        choices = -((rows % sets - sets) // copies)
        drawn = rows % sets + copies * (of_sets * choices).astype(int)
        numbers = self._firsts[drawn] + (of_problems * self._sizes[drawn]).astype(int)
        flows = self._flows[numbers]
        contexts = (flows < of_contexts[:, None] * flows[:, -1:]).sum(axis=1)
        self.numbers[rows], self.jobs[rows] = numbers, self._empty_states[numbers, contexts]

    def _seen(self) -> tuple[Floats32, NDArray[np.int8]]:
        seen = self._fixed.take(self.numbers, axis=0)
        masks = np.empty((len(seen), self._nodes + 1), np.int8)
        _observe(self._places, self._limits, self.numbers, self.jobs, seen, masks)
        return seen, masks

    def observations(self) -> Array:
        return self._seen()[0]

    def observe(self) -> tuple[Array, Info]:
        (seen, masks), zeros = self._seen(), np.zeros(len(self.jobs))
        return seen, make_info(zeros, zeros.astype(np.int64), zeros.astype(bool), masks)

    def masks(self) -> NDArray[np.int8]:
        return self._seen()[1]

    def advance(self, actions: Array, paused: Array) -> tuple[Array, Array, Info]:
        results = _step(self.tables[:], self.numbers, self.jobs, self.streams, actions, paused)
        (seen, masks), (rewards, elapsed, abandoned, outsourced) = self._seen(), results
        return seen, rewards, make_info(elapsed, abandoned, outsourced, masks)

    def reward_kind(self) -> str:
        return "realized" if self.tables.system[0, 0]["realized"] else "expected"
