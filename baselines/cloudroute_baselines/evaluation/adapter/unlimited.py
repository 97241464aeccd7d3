"""An agent that no default capacity may hold back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cloudroute_baselines.agent import AgentLike
from cloudroute_env.model.instance import Instance
from cloudroute_env.support import Bools


class OutOfRoomError(Exception):
    """Such an agent has filled a node, so its figures would depend on a default capacity."""


@dataclass(frozen=True)
class Unlimited:
    """`for_instance` makes the agent for any capacities. Only those in `given` are the user's."""

    for_instance: Callable[[Instance], AgentLike]
    given: Instance
    is_ours: bool = True

    def is_full(self, instance: Instance, jobs: Any) -> Bools:
        """For each node, whether so many `jobs` fill a default capacity of `instance`."""
        is_default = [node.capacity is None for node in self.given.nodes]
        return np.greater_equal(jobs, instance.capacities) & is_default
