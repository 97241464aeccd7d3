"""How many states an instance has, and how they are numbered.

A state is written as its observation: the job counts, then a flag for each class, then a flag for
each regime. The flag of the arriving job's class and that of the present regime are 1.

All such states form the grid. Where nodes are identical, it is enough to count how many of them
hold each number of jobs, and there are far fewer of those lumped states.
"""

import bisect
import math
from collections import Counter
from decimal import Decimal
from typing import Any

import numpy as np

from cloudroute_env.support import Array, Counts, Ints, plural

from .instance import (
    Instance,
    context_arrays,
    context_shape,
    has_replicas,
    identical_nodes,
    listed_nodes,
    mean_throughput,
    title,
)
from .labels import group_name, has_node_names

MAX_STATES = 5_000_000  # For work that keeps a row of numbers for each state, or takes many solves.
MAX_SOLVED_STATES = 50_000_000  # For `solve` and `evaluate`.
_MOST_ENTRIES = 250_000_000  # In an array that grows with the regimes as well as the states.
_NAMES_SHOWN = 5
_OTHERWISE = "simulate and upper_bound, as `cloudroute compare` does"


class TooLargeError(ValueError):
    """The instance has more states than an exact method takes. The message names another way.

    Examples:
        >>> from cloudroute_env import FiniteMDP, TooLargeError
        >>> try:
        ...     FiniteMDP("fleet100-dbs")
        ... except TooLargeError:
        ...     print("simulate it instead")
        simulate it instead
    """


def count_shape(instance: Instance) -> tuple[int, ...]:
    """How many job counts each node can have."""
    return tuple(capacity + 1 for capacity in instance.capacities)


def state_shape(instance: Instance) -> tuple[int, ...]:
    """The regimes and the classes, where there are several, and then the job counts."""
    return (*(count for count in context_shape(instance) if count > 1), *count_shape(instance))


def count_states(instance: Instance) -> int:
    return math.prod(size**count for size, count in Counter(state_shape(instance)).items())


def _lumped_states(instance: Instance, waiting: float = math.inf) -> int:
    """If no node has more than so many places for `waiting` jobs."""
    count = math.prod(context_shape(instance))
    for group in identical_nodes(instance):
        top = min(instance.capacities[group[0]], instance.nodes[group[0]].servers + waiting)
        count *= math.comb(len(group) + int(top), len(group))
    return count


def is_lumped(instance: Instance) -> bool:
    """Whether the instance is solved on lumped states, and not on the grid.

    The grid is quicker for each state, so nodes that were written out keep it while they can.
    """
    if len(identical_nodes(instance)) == len(instance.nodes):
        return False
    grid = count_states(instance)
    if has_replicas(instance) or grid > MAX_SOLVED_STATES:
        return True
    return _lumped_states(instance) <= MAX_STATES < grid


def solved_states(instance: Instance) -> int:
    """How many states the solver has to work on."""
    return _lumped_states(instance) if is_lumped(instance) else count_states(instance)


def strides_of(shape: tuple[int, ...]) -> tuple[int, ...]:
    """What one step along each axis adds to a number in C order."""
    return tuple(math.prod(shape[k + 1 :]) for k in range(len(shape)))


def state_strides(instance: Instance) -> tuple[int, ...]:
    """A state's number is the product of its observation with these."""
    shape = count_shape(instance)
    by_flag = context_arrays(instance).flag_values.tolist()
    return (*strides_of(shape), *(value * math.prod(shape) for value in by_flag))


def count_flags(instance: Instance) -> int:
    """How many entries of an observation follow the job counts, to say the context."""
    return sum(count for count in context_shape(instance) if count > 1)


def contexts_of(instance: Instance, states: Array) -> Ints:
    """The number of each state's context."""
    values, first = context_arrays(instance).flag_values, len(instance.nodes)
    return states[..., first : first + len(values)].astype(np.int64) @ values


def in_contexts(instance: Instance, counts: Array, contexts: Any) -> Array:
    """Whole states, from job counts and the numbers of their contexts."""
    flags = context_arrays(instance).flags
    if not flags.size:
        return counts
    chosen = np.broadcast_to(flags[contexts], (*counts.shape[:-1], flags.shape[1]))
    return np.concatenate([counts, chosen], axis=-1, dtype=counts.dtype)


def numbered_states(instance: Instance, numbers: Array) -> Counts:
    """The states that have these numbers, as observations in whole numbers."""
    width = len(instance.nodes) + count_flags(instance)
    require_entries(instance, numbers.size * width, "a list of the states")
    contexts, *counts = np.unravel_index(
        numbers, (math.prod(context_shape(instance)), *count_shape(instance))
    )
    return in_contexts(instance, np.stack(counts, axis=-1, dtype=np.int32), contexts)


def all_states(shape: tuple[int, ...]) -> Counts:
    """Every combination of job counts, in C order."""
    return np.indices(shape, np.int32).reshape(len(shape), -1).T


def format_count(count: int) -> str:
    """Write a state count, which may have thousands of digits."""
    return f"{count:,}" if count < 10**15 else f"{Decimal(count):.1e}"


def describe_states(instance: Instance) -> str:
    """Lumped states are named only where they help, or where the user asked for replicas."""
    count = solved_states(instance)
    if is_lumped(instance) and (count <= MAX_SOLVED_STATES or has_replicas(instance)):
        return f"{format_count(count)} lumped states"
    return f"{format_count(count_states(instance))} states"


def _too_large(instance: Instance, states: str, limit: int, what: str, instead: str) -> Exception:
    return TooLargeError(
        f"{title(instance)} has {states}, over the limit of {limit:,} for {what}; use {instead}"
    )


def require_small(
    instance: Instance,
    limit: int = MAX_STATES,
    what: str = "exact methods",
    instead: str = _OTHERWISE,
) -> None:
    """For work on the whole grid."""
    if (count := count_states(instance)) > limit:
        if instead == _OTHERWISE and is_lumped(instance) and is_solvable(instance):
            what, instead = "work that tells replicas apart", "solve, evaluate or estimate_gap"
        raise _too_large(instance, f"{format_count(count)} states", limit, what, instead)


def require_solvable(
    instance: Instance,
    limit: int = MAX_STATES,
    what: str = "exact methods",
    instead: str = _OTHERWISE,
) -> None:
    """For work that can be done on lumped states."""
    if solved_states(instance) > limit:
        instead = ". ".join([instead, *capacity_advice(instance, limit)])
        raise _too_large(instance, describe_states(instance), limit, what, instead)


def capacity_advice(instance: Instance, limit: int = MAX_STATES) -> list[str]:
    """For identical nodes with too many states, a sentence on the capacities that would do."""
    if not is_lumped(instance) or solved_states(instance) <= limit:
        return []
    rooms = range(max(instance.capacities))
    waiting = bisect.bisect(rooms, limit, key=lambda room: _lumped_states(instance, room)) - 1
    if waiting < 0:
        hopeless = (
            "No capacity would make the optimum exact, as the servers alone have too many states."
        )
        return [hopeless] * has_replicas(instance)
    tops = {
        group_name(instance, group, 24): top
        for group in identical_nodes(instance)
        if (top := instance.nodes[group[0]].servers + waiting) < instance.capacities[group[0]]
    }
    named = " and ".join(f"{top:,} for {name}" for name, top in list(tops.items())[:_NAMES_SHOWN])
    more = (
        f", and room for {waiting:,} waiting jobs at the others" if len(tops) > _NAMES_SHOWN else ""
    )
    count = _lumped_states(instance, waiting)
    return [
        f"With a capacity of {named}{more}, there would be {count:,} lumped states, and the "
        "optimum would be exact."
    ]


def require_entries(instance: Instance, entries: int, what: str) -> None:
    """For an array that grows faster than the states, as with many regimes."""
    if entries > _MOST_ENTRIES:
        fewer = "fewer regimes or " if instance.regimes else ""
        raise TooLargeError(
            f"{what} of {title(instance)} would take {entries:,} numbers, over the limit of "
            f"{_MOST_ENTRIES:,}; use {fewer}lower capacities"
        )


def fits_the_grid(instance: Instance) -> bool:
    return count_states(instance) <= MAX_STATES


def is_solvable(instance: Instance) -> bool:
    return solved_states(instance) <= MAX_STATES


def headline(instance: Instance) -> str:
    count, entries, names = len(instance.nodes), listed_nodes(instance), ""
    if has_node_names(instance):
        listed = [group_name(instance, entry, 24) for entry in entries[:_NAMES_SHOWN]]
        names = f" ({', '.join(listed)}{', ...' if len(entries) > _NAMES_SHOWN else ''})"
    elif len(entries) < count:
        names = f" of {plural(len(entries), 'kind')}"
    kinds = zip(context_shape(instance)[::-1], ("classes", "regimes"), strict=True)
    names += "".join(f", {number} {kind}" for number, kind in kinds if number > 1)
    return (
        f"{title(instance)}: {plural(count, 'node')}{names}, {instance.deadline.upper()}, "
        f"load {instance.arrival_rate / mean_throughput(instance):.3g}, "
        f"{describe_states(instance)}"
    )
