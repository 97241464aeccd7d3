"""What observations, actions and rewards may be, for everything that takes them from a user."""

import operator
import reprlib
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from cloudroute_env.support import Array, Ints, checks

from .instance import Instance, context_arrays, context_shape
from .states import contexts_of, count_flags

MAX_RATE = 1000.5  # The most that an observed arrival rate can be. No capacity has a fraction.


def is_realized(reward: str) -> bool:
    return checks.choice("reward", reward, ("expected", "realized")) == "realized"


def _highest(instance: Instance) -> tuple[int, ...]:
    return (*instance.capacities, *[1] * count_flags(instance))


def observation_space(instance: Instance, rates: int = 0) -> spaces.Box:
    highest = np.array([*_highest(instance), *[MAX_RATE] * rates], np.float32)
    return spaces.Box(0, highest, dtype=np.float32)


def action_masks(instance: Instance, states: Array) -> NDArray[np.int8]:
    """1 for outsourcing, and for each node that has room and takes the job's class."""
    count = len(instance.nodes)
    masks = np.ones((*states.shape[:-1], count + 1), np.int8)
    masks[..., 1:] = states[..., :count] < instance.capacities
    if instance.classes:
        classes = contexts_of(instance, states) % len(instance.classes)
        masks[..., 1:] &= context_arrays(instance).allowed[classes]
    return masks


def checked_states(
    instance: Instance,
    states: Any,
    field: str = "state",
    or_counts: bool = False,
    or_longer: bool = False,
) -> Ints:
    """Return one state, or a batch of them, in whole numbers. `or_counts` allows counts alone.

    `or_longer` reads a count beyond a capacity as that capacity.
    """
    count, highest, array = len(instance.nodes), _highest(instance), np.asarray(states)
    if or_counts and array.shape[-1:] == (count,):
        highest = highest[:count]
    kinds = zip(("classes", "regimes"), context_shape(instance)[::-1], strict=True)
    parts = [(name, n) for name, n in kinds if n > 1 and len(highest) > count]
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2) or array.shape[-1] != len(highest):
        flags = "".join(f", then a flag for each of the {n} {name}" for name, n in parts)
        raise ValueError(
            f"{field} must have a job count for each of the {count} nodes{flags}, "
            f"not {reprlib.repr(array.tolist())}"
        )
    if or_longer:
        array = array.copy()
        array[..., :count] = np.minimum(array[..., :count], instance.capacities)
    valid = (array >= 0) & (array <= highest) & (array == np.floor(array))
    if not valid[..., :count].all():
        where = tuple(np.argwhere(~valid[..., :count])[0])
        raise ValueError(
            f"{field} has {array[where]:g} jobs at node {where[-1] + 1}; that must be a whole "
            f"number from 0 to the capacity, {instance.capacities[where[-1]]}"
        )
    for name, n in parts:
        part, count = slice(count, count + n), count + n
        if not (valid[..., part].all() and (array[..., part].sum(axis=-1) == 1).all()):
            raise ValueError(
                f"{field} must have a 1 for exactly one of the {name}, and 0 for the others, in "
                f"its entries {part.start + 1} to {part.stop}"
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
