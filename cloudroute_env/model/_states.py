"""How many states an instance has, and how they are numbered.

A state is written as its observation: the job counts, then a flag for each class, then a flag for
each regime. The flag of the arriving job's class and that of the present regime are 1.
"""

import math
from decimal import Decimal
from typing import Any

import numpy as np

from cloudroute_env.support import Array, Counts, Ints

from ._instance import (
    Instance,
    context_arrays,
    context_shape,
    has_node_names,
    mean_throughput,
    node_name,
    title,
)

MAX_STATES = 5_000_000  # For work that keeps a row of numbers for each state, or takes many solves.
MAX_SOLVED_STATES = 50_000_000  # For `solve` and `evaluate`.
_MOST_ENTRIES = 250_000_000  # In an array that grows with the regimes as well as the states.
_NAMES_SHOWN = 5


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
    return math.prod(state_shape(instance))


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


def require_small(
    instance: Instance,
    limit: int = MAX_STATES,
    what: str = "exact methods",
    instead: str = "simulate and upper_bound, as `cloudroute compare` does",
) -> None:
    count = count_states(instance)
    if count > limit:
        raise TooLargeError(
            f"{title(instance)} has {format_count(count)} states, over the limit of {limit:,} "
            f"for {what}; use {instead}"
        )


def require_entries(instance: Instance, entries: int, what: str) -> None:
    """With many regimes, a few states can need more memory than millions do without them."""
    if entries > _MOST_ENTRIES:
        raise TooLargeError(
            f"{what} of {title(instance)} would take {entries:,} numbers, over the limit of "
            f"{_MOST_ENTRIES:,}; use fewer regimes or lower capacities"
        )


def is_solvable(instance: Instance) -> bool:
    return count_states(instance) <= MAX_STATES


def headline(instance: Instance) -> str:
    count, names = len(instance.nodes), ""
    if has_node_names(instance):
        listed = [node_name(instance, k, 24) for k in range(min(count, _NAMES_SHOWN))]
        names = f" ({', '.join(listed)}{', ...' * (count > _NAMES_SHOWN)})"
    kinds = zip(context_shape(instance)[::-1], ("classes", "regimes"), strict=True)
    names += "".join(f", {number} {kind}" for number, kind in kinds if number > 1)
    return (
        f"{title(instance)}: {count} node{'s' * (count > 1)}{names}, {instance.deadline.upper()}, "
        f"load {instance.arrival_rate / mean_throughput(instance):.3g}, "
        f"{format_count(count_states(instance))} states"
    )
