"""The routing problem as mathematics.

This folder offers instances and their files, the rates of a single node, the numbering of states,
the spaces of observations and actions, and the finite MDP. Start reading at `_queue.py`.
"""

from ._files import InstanceLike, as_dict, as_toml, load_instance, save_instance
from ._instance import (
    DEADLINES,
    MAX_CAPACITY,
    Instance,
    Node,
    has_node_names,
    node_name,
    queues,
    throughput,
    title,
)
from ._mdp import FiniteMDP
from ._named import TEST_BED_CAPACITY, instance_names, make_fleet
from ._queue import (
    TIE,
    Queue,
    death_rate,
    finite_law,
    loss_rate,
    lossless_capacity,
    miss,
    mode,
    stationary,
)
from ._spaces import (
    MAX_RATE,
    action_masks,
    action_space,
    checked_action,
    checked_actions,
    checked_states,
    observation_space,
)
from ._states import (
    MAX_SOLVED_STATES,
    TooLargeError,
    all_states,
    count_states,
    format_count,
    headline,
    is_solvable,
    require_small,
    state_shape,
    state_strides,
)

__all__ = [
    "DEADLINES",
    "MAX_CAPACITY",
    "MAX_RATE",
    "MAX_SOLVED_STATES",
    "TEST_BED_CAPACITY",
    "TIE",
    "FiniteMDP",
    "Instance",
    "InstanceLike",
    "Node",
    "Queue",
    "TooLargeError",
    "action_masks",
    "action_space",
    "all_states",
    "as_dict",
    "as_toml",
    "checked_action",
    "checked_actions",
    "checked_states",
    "count_states",
    "death_rate",
    "finite_law",
    "format_count",
    "has_node_names",
    "headline",
    "instance_names",
    "is_solvable",
    "load_instance",
    "loss_rate",
    "lossless_capacity",
    "make_fleet",
    "miss",
    "mode",
    "node_name",
    "observation_space",
    "queues",
    "require_small",
    "save_instance",
    "state_shape",
    "state_strides",
    "stationary",
    "throughput",
    "title",
]
