"""The routing problem as mathematics.

This folder offers instances and their files, the rates of a single node, the numbering of states,
the spaces of observations and actions, and the finite MDP. Start reading at `_queue.py`.
"""

from ._classes_and_regimes import JobClass, Regime
from ._context_arrays import ContextArrays, describe_contexts, flag_values, generator
from ._draws import LAST_NUMBER, draw_instance, family_names, parse_draw
from ._files import (
    ARRIVAL_KEYS,
    LISTS,
    PATIENCE_KEYS,
    SERVICE_KEYS,
    InstanceLike,
    as_dict,
    load_instance,
    save_instance,
)
from ._instance import (
    DEADLINES,
    Instance,
    allows_capacities,
    context_arrays,
    context_shape,
    grouped,
    has_replicas,
    identical_nodes,
    is_plain,
    listed_nodes,
    mean_throughput,
    node_rates,
    queues,
    require_plain,
    system_key,
    throughput,
    title,
    with_capacities,
    worth_joining,
)
from ._labels import (
    class_names,
    context_names,
    group_name,
    has_node_names,
    node_name,
    regime_names,
    unit_of_rate,
    write_mean,
    write_rate,
)
from ._mdp import FiniteMDP
from ._modulated_queue import NodeRates, modulated_rates, most_worth_holding
from ._named import NAMED_SCENARIOS, TEST_BED_CAPACITY, instance_names, make_fleet, make_scenario
from ._nodes import MAX_CAPACITY, MAX_NODES, Groups, Node
from ._queue import (
    TIE,
    Queue,
    abandonment_probability,
    death_rate,
    finite_distribution,
    loss_rate,
    mode,
    stationary,
    waiting,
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
    MAX_STATES,
    TooLargeError,
    all_states,
    capacity_advice,
    contexts_of,
    count_flags,
    count_shape,
    count_states,
    describe_states,
    fits_the_grid,
    format_count,
    headline,
    in_contexts,
    is_lumped,
    is_solvable,
    require_entries,
    require_small,
    require_solvable,
    solved_states,
    state_shape,
    state_strides,
    strides_of,
)
