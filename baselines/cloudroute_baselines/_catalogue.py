"""Policies by name."""

import numpy as np

from cloudroute_env import Instance, _checks, load_instance
from cloudroute_env._files import InstanceLike
from cloudroute_env._instance import queues

from ._indices import Index, io_index, pi_index, whittle_index
from ._oracle import solve
from ._policies import TIE_RULES, IndexPolicy, Policy, StaticPolicy
from ._residual import residual_indices
from ._split import optimal_split

POLICIES = ("optimal", "bs", "io", "pi", "rb", "residual", "jsq", "random")


def indices(name: str, instance: Instance, sizes: tuple[int, ...]) -> list[Index]:
    """The first `sizes[k]` values of node k + 1's index."""
    nodes = queues(instance)
    if name == "io":
        return list(map(io_index, nodes, sizes))
    if name == "pi":
        return list(map(pi_index, nodes, sizes, optimal_split(instance).rates[1:]))
    return list(map(whittle_index, nodes, sizes, [instance.arrival_rate] * len(nodes)))


def make_policy(
    name: str, instance: InstanceLike, *, ties: str = "share", seed: int | None = None
) -> Policy:
    """Build a policy for `instance`.

    `name` is "optimal"; "bs", the best random split; one of the index policies "io", "pi",
    "rb" and "residual"; "jsq", which joins the node with the fewest jobs; or "random", uniform
    over the actions.

    Nodes tied for the lowest index share the job equally (`ties="share"`), or it goes to the
    "first" of them or to the one with the "fastest" servers; "residual" has an order of its own
    and no ties. `seed` fixes the lots that `predict` draws.
    """
    name = _checks.choice("policy", name, POLICIES)
    ties = _checks.choice("ties", ties, TIE_RULES)
    instance = load_instance(instance)
    if name == "optimal":
        return solve(instance).policy
    if name == "bs":
        return StaticPolicy(name, instance, optimal_split(instance).rates, seed)
    if name == "random":
        return StaticPolicy(name, instance, np.ones(len(instance.nodes) + 1), seed)
    if name == "jsq":
        counts = [np.arange(capacity, dtype=float) for capacity in instance.capacities]
        return IndexPolicy(name, instance, counts, np.inf, ties, seed)
    if name == "residual":
        values, places = residual_indices(instance)
        return IndexPolicy(name, instance, values, instance.outsourcing_cost, ties, seed, places)
    values = indices(name, instance, instance.capacities)
    return IndexPolicy(name, instance, values, instance.outsourcing_cost, ties, seed)
