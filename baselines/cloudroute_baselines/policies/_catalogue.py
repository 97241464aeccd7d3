"""Policies by name."""

import numpy as np

from cloudroute_env.model import Instance, InstanceLike, load_instance, queues
from cloudroute_env.support import Floats, checks

from ._bernoulli_split import optimal_split
from ._common_rules import RoundRobin, TwoChoices, expected_delays, requests_per_weight
from ._index_policy import TIE_RULES, IndexPolicy
from ._individually_optimal import io_index
from ._optimal import solve
from ._policy import Policy, StaticPolicy
from ._policy_improvement import pi_index
from ._residual import residual_indices
from ._restless_bandit import whittle_index

RULES_IN_USE = ("round-robin", "least-request", "two-choices", "shortest-delay")
POLICIES = ("optimal", "bs", "io", "pi", "rb", "residual", *RULES_IN_USE, "jsq", "random")


def node_indices(name: str, instance: Instance, sizes: tuple[int, ...]) -> list[Floats]:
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
    """Build one of the named policies for an instance.

    An index policy sends the job to the node whose index is lowest, if that is below the
    outsourcing cost, and outsources it otherwise. docs/model.md has the formulas.

    Args:
        name: One of the following.

            - "optimal" is the policy that `solve` finds.
            - "bs" is the best Bernoulli split, which routes at random and ignores the state.
            - "io" is the individually optimal index, the job's own chance of a refund.
            - "pi" is the index from one step of policy improvement on that split.
            - "rb" is the restless-bandit (Whittle) index.
            - "residual" is an index that treats the nodes as one pooled queue.
            - "round-robin" gives the nodes turns, in proportion to their weights. A node's weight
              is its servers times their rate.
            - "least-request" takes the node with the fewest jobs for its weight.
            - "two-choices" does the same between two nodes that it draws by weight.
            - "shortest-delay" takes the node at which the job should be done soonest.
            - "jsq" joins the shortest queue, which is the node with the fewest jobs.
            - "random" takes every action equally often.
        instance: A name, a file, a dict or an `Instance`.
        ties: What happens when nodes tie for the lowest index. With "share" each is equally likely,
            and otherwise the "first" or the one with the "fastest" servers gets the job. The
            residual policy has an order of its own, and no ties.
        seed: The seed of the random choices that `predict` makes.

    Examples:
        >>> from cloudroute_baselines import make_policy
        >>> make_policy("io", "tiny").indices[0][:3].round(3).tolist()
        [0.0, 0.143, 0.25]

    References:
        J. Niño-Mora (2019), Computers & Operations Research 103, 221-236,
        doi:10.1016/j.cor.2018.11.012.
    """
    name = checks.choice("policy", name, POLICIES)
    ties = checks.choice("ties", ties, TIE_RULES)
    instance = load_instance(instance)
    if name == "optimal":
        return solve(instance).policy
    if name == "bs":
        return StaticPolicy(name, instance, optimal_split(instance).rates, seed)
    if name == "random":
        return StaticPolicy(name, instance, np.ones(len(instance.nodes) + 1), seed)
    if name == "round-robin":
        return RoundRobin(name, instance)
    if name in RULES_IN_USE:
        index = expected_delays if name == "shortest-delay" else requests_per_weight
        ranking = IndexPolicy(name, instance, index(instance), np.inf, ties, seed)
        return TwoChoices(name, ranking, seed) if name == "two-choices" else ranking
    if name == "jsq":
        counts = [np.arange(capacity, dtype=float) for capacity in instance.capacities]
        return IndexPolicy(name, instance, counts, np.inf, ties, seed)
    if name == "residual":
        values, places = residual_indices(instance)
        return IndexPolicy(name, instance, values, instance.outsourcing_cost, ties, seed, places)
    values = node_indices(name, instance, instance.capacities)
    return IndexPolicy(name, instance, values, instance.outsourcing_cost, ties, seed)
