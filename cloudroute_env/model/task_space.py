"""The observations of `CloudRouteTasks-v0`: a state and its problem, padded to one size."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from cloudroute_env.support import Array, Floats32, Ints, checks, plural

from .instance import MAX_CLASSES, MAX_REGIMES, Instance, context_arrays, context_shape, title
from .parts import MAX_CAPACITY, MAX_NODES

USUAL_SIZES = 7, 3, 3  # The nodes, classes and regimes that every draw has room in.
_LARGEST = 1e30  # The ratio of any two rates that an instance may have.
_MOST_ENTRIES = 1_000_000
# Each part of an observation, with its axes and its highest value.
_STATE = {
    "jobs": ("n", MAX_CAPACITY),
    "class": ("j", 1),
    "regime": ("z", 1),
    "has_node": ("n", 1),
    "has_class": ("j", 1),
    "has_regime": ("z", 1),
}
_PARAMETERS = {
    "capacities": ("n", MAX_CAPACITY),
    "servers": ("n", MAX_CAPACITY),
    "service_rates": ("n", _LARGEST),
    "abandonment_rate": ("", _LARGEST),
    "is_des": ("", 1),
    "shares": ("j", 1),
    "prices": ("j", _LARGEST),
    "fees": ("jn", _LARGEST),
    "allowed": ("jn", 1),
    "outsourcing_costs": ("zj", _LARGEST),
    "arrivals": ("z", _LARGEST),
    "speeds": ("zn", _LARGEST),
    "switching_rates": ("zz", _LARGEST),
}


def sizes_of(instance: Instance) -> tuple[int, int, int]:
    regimes, classes = context_shape(instance)
    return len(instance.nodes), classes, regimes


class TaskSpace(spaces.Box):
    """The observation space of `CloudRouteTasks-v0`. docs/tasks.md lists its parts.

    An agent that has it as its `observation_space` is scored on any instance that it has room for.

    Args:
        nodes: The most nodes that a problem may have, like `classes` and `regimes`.
        hide_parameters: Whether an observation has only the state and the masks.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("cloudroute_env:CloudRouteTasks-v0", instances=["tiny"])
        >>> env.observation_space.parts(env.reset(seed=0)[0])["servers"].tolist()
        [1.0, 2.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    """

    def __init__(
        self,
        nodes: int = USUAL_SIZES[0],
        classes: int = USUAL_SIZES[1],
        regimes: int = USUAL_SIZES[2],
        hide_parameters: bool = False,
    ) -> None:
        self.nodes = checks.whole("nodes", nodes, 1, MAX_NODES)
        self.classes = checks.whole("classes", classes, 1, MAX_CLASSES)
        self.regimes = checks.whole("regimes", regimes, 1, MAX_REGIMES)
        self.hide_parameters = bool(hide_parameters)
        sizes, highest = zip(*((math.prod(s), top) for _, s, top in self._layout()), strict=True)
        checks.whole("the length of an observation", sum(sizes), 1, _MOST_ENTRIES)
        super().__init__(0, np.repeat(highest, sizes).astype(np.float32), dtype=np.float32)

    def __repr__(self) -> str:
        hidden = ", hide_parameters=True" if self.hide_parameters else ""
        return f"TaskSpace({self.nodes}, {self.classes}, {self.regimes}{hidden})"

    def _layout(self) -> list[tuple[str, list[int], float]]:
        lengths = {"n": self.nodes, "j": self.classes, "z": self.regimes}
        parts = _STATE if self.hide_parameters else _STATE | _PARAMETERS
        return [(name, [lengths[a] for a in axes], top) for name, (axes, top) in parts.items()]

    def parts(self, observations: Any) -> dict[str, Any]:
        """Return each part by its name, as a view.

        Args:
            observations: One observation or a batch, as an array or a tensor.
        """
        found, start = {}, 0
        for name, shape, _ in self._layout():
            part = observations[..., start : (start := start + math.prod(shape))]
            found[name] = part.reshape((*observations.shape[:-1], *shape))
        return found


def require_room(space: TaskSpace, instance: Instance) -> None:
    words = ("node", "nodes"), ("class", "classes"), ("regime", "regimes")
    rooms = space.nodes, space.classes, space.regimes
    for count, room, word in zip(sizes_of(instance), rooms, words, strict=True):
        if count > room:
            raise ValueError(
                f"{title(instance)} has {plural(count, *word)}, and the observations have room "
                f"for {room}; make the environment with max_{word[1]}={count}"
            )


def fixed_entries(space: TaskSpace, instance: Instance) -> Floats32:
    """An observation with 0 wherever the state goes. Time is counted in mean gaps between jobs."""
    require_room(space, instance)
    arrays, rate = context_arrays(instance), instance.arrival_rate
    nodes, classes, regimes = map(np.ones, sizes_of(instance))
    values: dict[str, Any] = {
        "class": classes * (len(classes) == 1),
        "regime": regimes * (len(regimes) == 1),
        "has_node": nodes,
        "has_class": classes,
        "has_regime": regimes,
        "capacities": instance.capacities,
        "servers": [node.servers for node in instance.nodes],
        "service_rates": [node.service_rate / rate for node in instance.nodes],
        "abandonment_rate": instance.abandonment_rate / rate,
        "is_des": instance.deadline == "des",
        "shares": arrays.shares,
        "prices": arrays.prices,
        "fees": arrays.fees,
        "allowed": arrays.allowed,
        "outsourcing_costs": arrays.outsourcing,
        "arrivals": arrays.arrivals,
        "speeds": arrays.speeds,
        "switching_rates": arrays.switching / rate,
    }
    result = np.zeros(space.shape, np.float32)
    for name, part in space.parts(result).items():
        if name in values:
            part[*map(slice, np.shape(values[name]))] = values[name]
    return result


def state_places(space: TaskSpace, instance: Instance) -> Ints:
    """Where each entry of the instance's own observation goes."""
    nodes, classes, regimes = sizes_of(instance)
    first_class, first_regime = space.nodes, space.nodes + space.classes
    places: list[Array] = [
        np.arange(nodes),
        first_class + np.arange(classes if classes > 1 else 0),
        first_regime + np.arange(regimes if regimes > 1 else 0),
    ]
    return np.concatenate(places)
