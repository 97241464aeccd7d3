"""How many states an instance has, and how they are numbered."""

import math
from decimal import Decimal

import numpy as np

from cloudroute_env.support import Counts

from ._instance import Instance, has_node_names, node_name, throughput, title

MAX_STATES = 5_000_000  # For work that keeps a row of numbers for each state, or takes many solves.
MAX_SOLVED_STATES = 50_000_000  # For `solve` and `evaluate`.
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


def state_shape(instance: Instance) -> tuple[int, ...]:
    """How many job counts each node can have."""
    return tuple(capacity + 1 for capacity in instance.capacities)


def count_states(instance: Instance) -> int:
    return math.prod(state_shape(instance))


def state_strides(shape: tuple[int, ...]) -> tuple[int, ...]:
    """What one more job at each node adds to a state's number."""
    return tuple(math.prod(shape[k + 1 :]) for k in range(len(shape)))


def all_states(shape: tuple[int, ...]) -> Counts:
    """The job counts of every state, in the order of their numbers."""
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


def is_solvable(instance: Instance) -> bool:
    return count_states(instance) <= MAX_STATES


def headline(instance: Instance) -> str:
    count, names = len(instance.nodes), ""
    if has_node_names(instance):
        listed = [node_name(instance, k, 24) for k in range(min(count, _NAMES_SHOWN))]
        names = f" ({', '.join(listed)}{', ...' * (count > _NAMES_SHOWN)})"
    return (
        f"{title(instance)}: {count} node{'s' * (count > 1)}{names}, {instance.deadline.upper()}, "
        f"load {instance.arrival_rate / throughput(instance.nodes):.3g}, "
        f"{format_count(count_states(instance))} states"
    )
