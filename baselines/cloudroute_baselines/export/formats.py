"""What the writer and the readers of exported policies agree on."""

from collections.abc import Sequence

from cloudroute_env.model.context_arrays import describe_contexts
from cloudroute_env.model.instance import Instance, context_shape, has_replicas, title
from cloudroute_env.model.parts import Groups
from cloudroute_env.model.states import count_flags

# 2 adds classes and regimes, 3 stale counts, and 4 replicas. A file has the lowest that it can.
FORMAT_VERSION = 4
MAX_BYTES = 2**30
NEVER = "never"  # In a CSV file, the rank of a node that takes no job.

RULES = {
    "index": "Look up nodes[k].ranks[j] for each node k + 1, where j is the number of jobs that it "
    "holds. Send the job to the node of the lowest rank, and choose at random among equals. Pass "
    "over null, and outsource the job if all are null.",
    "shares": "Take action a with the probability shares[a]. Action 0 outsources the job, and "
    "action k sends it to node k. A job that is sent to a full node is outsourced.",
    "actions": "Look up actions[j1][j2]..., where j1 is the number of jobs at node 1, and so on. "
    "Action 0 outsources the job, and action k sends it to node k. A job that is sent to a full "
    "node is outsourced.",
    "sorted": "Each of the groups lists nodes that are alike. Within each group, hand the job "
    "counts round so that they fall from its first node to its last. Find the row of sorted that "
    "begins with those counts; it ends with the action. Action 0 outsources the job. For action k, "
    "send it to any node of k's group that really holds as many jobs as the row has for node k.",
}


BY_CONTEXT = (
    "Take the entry of contexts that has the present regime and the class of the job, which are "
    "numbered from 1. A job that is sent to a node which is closed to its class is outsourced. "
)


ON_AN_ESTIMATE = (
    "Keep an estimate of each node's jobs, and use it, rounded and at most the capacity, as the "
    "job count. Set it to the count at each refresh. At any other arrival, add 1 if the last job "
    "joined the node. Then take off the time since that job, times the rate at which so many jobs "
    "finish or abandon in the instance below, but do not go below 0. "
)


def format_version_for(instance: Instance, is_stale: bool) -> int:
    if has_replicas(instance):
        return FORMAT_VERSION
    return 3 if is_stale else 2 if count_flags(instance) else 1


def require_contexts(instance: Instance, regimes: int, classes: int) -> None:
    if (regimes, classes) != context_shape(instance):
        its, ours = describe_contexts(regimes, classes), describe_contexts(*context_shape(instance))
        raise ValueError(f"the policy does not fit {title(instance)}: it is for {its}, not {ours}")


def count_columns(nodes: int) -> list[str]:
    return [f"jobs_at_node_{k}" for k in range(1, nodes + 1)]


def grouped_columns(groups: Groups) -> list[str]:
    """The `count_columns` of a sorted table, which also say the group of each node."""
    numbers = sorted((k, number) for number, group in enumerate(groups, 1) for k in group)
    return [f"jobs_at_node_{k + 1}_in_group_{number}" for k, number in numbers]


def require_capacities(instance: Instance, found: Sequence[int]) -> None:
    if tuple(found) != instance.capacities:
        count = len(instance.nodes)
        reason = f"the capacities {tuple(found)}, not {instance.capacities}"
        if len(found) != count:
            reason = f"{len(found)} nodes, not {count}"
        raise ValueError(f"the policy does not fit {title(instance)}: it is for {reason}")
