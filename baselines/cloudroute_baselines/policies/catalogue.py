"""Policies by name, and what each one is in words."""

from functools import partial
from typing import NamedTuple

import numpy as np

from cloudroute_baselines.agent import Policy
from cloudroute_baselines.oracle.bounds import lagrange_multipliers
from cloudroute_baselines.oracle.nodes.node_chain import node_chains
from cloudroute_baselines.oracle.solve import solve
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import Instance, context_arrays, is_plain, queues, require_plain
from cloudroute_env.support import Floats, checks, shipped_table

from .bernoulli_split import StaticPolicy, optimal_split, split_by_context
from .common_rules import (
    RoundRobin,
    TwoChoices,
    WeightedDraw,
    expected_delays,
    node_weights,
    requests_per_weight,
)
from .connection_rules import LeastConn, RandomTwo, connection_indices, present_weights
from .generalist.policy import GENERALIST, Generalist
from .index_policy import TIE_RULES, IndexPolicy
from .individually_optimal import io_index
from .mean_field import is_within_reach, mean_field_indices, require_within_reach
from .policy_improvement import improved_indices, pi_index
from .residual import residual_indices
from .whittle_index import whittle_index

RULES_IN_USE = (
    "round-robin",
    "least-request",
    "two-choices",
    "shortest-delay",
    "jsq",
    "envoy-two-choices",
    "envoy-weighted",
    "nginx-least-conn",
    "nginx-random-two",
    "haproxy-leastconn",
)
INDEX_POLICIES = ("io", "pi", "rb", "residual", "lagrangian", "mean-field")
POLICIES = ("optimal", "bs", *INDEX_POLICIES, GENERALIST, *RULES_IN_USE, "random")
_FEW_NODES = 4  # On more, mean-field falls behind the others.
_ONLY_PLAIN = ("rb", "residual")


class Description(NamedTuple):
    name: str
    summary: str


DESCRIPTIONS = {
    name: Description(**fields)
    for name, fields in shipped_table(__package__, "descriptions.toml").items()
}


def index_policies(instance: Instance) -> tuple[str, ...]:
    """The index policies that are shown for `instance`, unless others are asked for."""
    if is_plain(instance):
        return "io", "pi", *_ONLY_PLAIN
    is_small = len(instance.nodes) <= _FEW_NODES and is_within_reach(instance)
    return "io", "pi", "lagrangian", *["mean-field"] * is_small


def baselines_for(instance: Instance) -> tuple[str, ...]:
    """The policies that a learning curve or a benchmark holds an agent against."""
    return ("pi", "rb") if is_plain(instance) else index_policies(instance)


def policy_label(name: str) -> str:
    """For a heading or a legend, where the paper's abbreviations are in capitals."""
    return name.upper() if len(name) == 2 else name


def node_indices(name: str, instance: Instance, sizes: tuple[int, ...]) -> list[Floats]:
    """The first `sizes[k]` values of node k + 1's index, for the paper's model."""
    nodes = queues(instance)
    if name == "io":
        return list(map(io_index, nodes, sizes))
    if name == "pi":
        return list(map(pi_index, nodes, sizes, optimal_split(instance).rates[1:]))
    if name == "residual":
        return [
            index[:size] for index, size in zip(residual_indices(instance)[0], sizes, strict=True)
        ]
    return list(map(whittle_index, nodes, sizes, [instance.arrival_rate] * len(nodes)))


def _split(instance: Instance) -> Floats:
    if is_plain(instance):
        return optimal_split(instance).rates / instance.arrival_rate
    return split_by_context(instance).shares


def _indices(name: str, instance: Instance) -> list[Floats]:
    if name == "lagrangian":
        multiplier = lagrange_multipliers(instance)
        return [chain.optimal_admission(multiplier).indices for chain in node_chains(instance)]
    if name == "mean-field":
        require_within_reach(instance)
        return mean_field_indices(instance, _indices("pi", instance), _split(instance))
    if is_plain(instance):
        return node_indices(name, instance, instance.capacities)
    if name == "io":
        return [chain.costs for chain in node_chains(instance)]
    return improved_indices(instance)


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
            - "lagrangian" is the index of the relaxation behind `upper_bound`. Its ties go to
              the fastest servers.
            - "mean-field" is each node's best answer to what the others are likely to offer. It
              suits up to four nodes. With classes or regimes, these two take the place of "rb"
              and "residual".
            - "round-robin" gives the nodes turns, in proportion to their weights. A node's weight
              is its servers times their rate.
            - "least-request" takes the node with the fewest jobs for its weight.
            - "two-choices" does the same between two nodes that it draws by weight.
            - "shortest-delay" takes the node at which the job should be done soonest.
            - "jsq" joins the shortest queue, which is the node with the fewest jobs.
            - "envoy-two-choices" draws two nodes evenly, and takes the one with fewer jobs.
            - "envoy-weighted" draws a node in proportion to weight / (jobs + 1). These two are
              what Envoy's least-request balancer does with equal and with unequal weights.
            - "nginx-least-conn" takes the node with the least jobs / weight, and shares ties by
              weight.
            - "nginx-random-two" does so between two different nodes that it draws by weight.
            - "haproxy-leastconn" takes an idle node, or else the least (jobs + 1) / weight.
            - "generalist" is one network for all systems. It learned from the oracle's action
              values on other systems; see docs/generalist.md.
            - "random" takes every action equally often.
        instance: A name, a file, a dict or an `Instance`.
        ties: What happens when nodes tie for the lowest index. With "share" each is equally likely,
            and otherwise the "first" or the one with the "fastest" servers gets the job. The
            residual policy, the generalist and nginx's rules have ways of their own.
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
    if name == GENERALIST:
        return Generalist(instance)
    if name in _ONLY_PLAIN:
        why = "it needs one price for all jobs and rates that never change; use lagrangian"
        require_plain(instance, name, why)
    if name == "bs":
        return StaticPolicy(name, instance, _split(instance), seed)
    if name == "random":
        return StaticPolicy(name, instance, np.ones(len(instance.nodes) + 1), seed)
    if name == "round-robin":
        return RoundRobin(name, instance)
    indexed = partial(IndexPolicy, instance, name=name, ties=ties, seed=seed, _unit=1.0)
    if name in ("jsq", "envoy-two-choices"):
        ranking = indexed(map(np.arange, instance.capacities), np.inf)
        return (
            ranking
            if name == "jsq"
            else TwoChoices(name, ranking, np.sign(node_weights(instance)), seed)
        )
    if name == "haproxy-leastconn":
        return indexed(connection_indices(instance, counts_new_job=True), np.inf)
    if name in ("nginx-least-conn", "nginx-random-two"):
        ranking = indexed(connection_indices(instance, counts_new_job=False), np.inf, ties="share")
        if name == "nginx-least-conn":
            return LeastConn(name, ranking, seed)
        return RandomTwo(name, ranking, present_weights(instance), seed)
    if name in RULES_IN_USE:
        index = expected_delays if name == "shortest-delay" else requests_per_weight
        ranking = indexed(index(instance), np.inf)
        if name == "envoy-weighted":
            return WeightedDraw(name, ranking, seed)
        return (
            TwoChoices(name, ranking, node_weights(instance), seed)
            if name == "two-choices"
            else ranking
        )
    if name == "residual":
        values, places = residual_indices(instance)
        return indexed(values, _second=places)
    if name == "lagrangian" and ties == "share":  # At a multiplier of 0, all idle servers are tied.
        ties = "fastest"
    return indexed(_indices(name, instance), ties=ties, _unit=context_arrays(instance).unit)
