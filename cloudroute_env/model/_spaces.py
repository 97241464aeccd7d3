"""What observations and actions may be, for everything that takes them from a user."""

import operator
import reprlib
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from cloudroute_env.support import Array, Ints

from ._instance import Instance

MAX_RATE = 1000.5  # The most that an observed arrival rate can be. No capacity has a fraction.


def observation_space(instance: Instance, rates: int = 0) -> spaces.Box:
    highest = np.array([*instance.capacities, *[MAX_RATE] * rates], np.float32)
    return spaces.Box(0, highest, dtype=np.float32)


def action_space(instance: Instance) -> spaces.Discrete:
    return spaces.Discrete(len(instance.nodes) + 1)


def action_masks(instance: Instance, jobs: Array) -> NDArray[np.int8]:
    """1 for outsourcing and for each node with room, along the last axis."""
    masks = np.ones((*jobs.shape[:-1], jobs.shape[-1] + 1), np.int8)
    masks[..., 1:] = jobs < instance.capacities
    return masks


def checked_states(instance: Instance, states: Any, field: str = "state") -> Ints:
    """Return one state, or a batch of them, as integer job counts within the capacities."""
    count = len(instance.nodes)
    array = np.asarray(states)
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2) or array.shape[-1] != count:
        raise ValueError(
            f"{field} must have a job count for each of the {count} nodes, "
            f"not {reprlib.repr(array.tolist())}"
        )
    valid = (array >= 0) & (array <= instance.capacities) & (array == np.floor(array))
    if not valid.all():
        where = tuple(np.argwhere(~valid)[0])
        raise ValueError(
            f"{field} has {array[where]:g} jobs at node {where[-1] + 1}; that must be a whole "
            f"number from 0 to the capacity, {instance.capacities[where[-1]]}"
        )
    return array.astype(np.int64, copy=False)


def _bad_action(action: Any, nodes: int) -> ValueError:
    return ValueError(f"action must be a whole number from 0 to {nodes}, not {action!r}")


def checked_action(action: Any, nodes: int) -> int:
    try:
        result = operator.index(action)
    except TypeError:
        raise _bad_action(action, nodes) from None
    if not 0 <= result <= nodes:
        raise _bad_action(result, nodes)
    return result


def checked_actions(actions: Any, rows: int, nodes: int) -> Ints:
    array = np.asarray(actions)
    if array.shape != (rows,):
        raise ValueError(f"actions must have the shape ({rows},), not {array.shape}")
    if array.dtype.kind not in "iu":
        raise _bad_action(array.tolist()[0], nodes)
    result = np.ascontiguousarray(array, np.int64)
    unsigned = result.view(np.uint64)  # Negative actions turn huge, so one maximum finds both ends.
    if unsigned.max() > nodes:
        raise _bad_action(int(array[unsigned.argmax()]), nodes)
    return result
