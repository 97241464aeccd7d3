"""The tasks of each assignment: what they are given, the right answer, and the usual mistakes.

A task is one function in a file of the same name. `mistakes.toml` has the mistakes that are one
change to its solution. A mistake that can be made in many ways is known by a sign in the answer.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cloudroute_baselines import IndexPolicy, evaluate, regret_map
from cloudroute_baselines.policies.catalogue import node_indices
from cloudroute_baselines.policies.policy_improvement import pi_index
from cloudroute_baselines.policies.whittle_index import whittle_index
from cloudroute_env.support import Floats, checks, shipped_table

from .cases import LEVELS, Case

_MISTAKES = shipped_table(__package__, "mistakes.toml")
_EPISODE = 20


class Mistake(NamedTuple):
    right: str
    wrong: str
    hint: str


class Task(NamedTuple):
    """`parts` name what the function returns, with a letter for each axis; x and y are states.

    Without an `oracle`, the task is to carry out an update, and its solution says what that gives.
    A task without `arguments` is a learner.
    """

    name: str
    points: int
    parts: Sequence[str] = ()
    arguments: Callable[[Case], tuple[Any, ...]] | None = None
    oracle: Callable[[Case], Any] | None = None
    signs: Callable[..., Iterator[str]] | None = None  # From the case and the answer's parts.
    knows_deadline: bool = False

    def groups(self, cases: Sequence[Case]) -> list[Sequence[Case]]:
        """Each group of cases has an equal share of the points."""
        if not self.knows_deadline:
            return [cases]
        return [[x for x in cases if x.instance.deadline == each] for each in ("dbs", "des")]

    @property
    def mistakes(self) -> list[Mistake]:
        listed = _MISTAKES.get(self.name, ())
        return [Mistake(m["right"], wrong, m["hint"]) for m in listed for wrong in m["wrong"]]


def _of_policy(case: Case, policy: Any) -> tuple[Floats, float]:
    def agent(seen: Any) -> Any:
        return policy[case.mdp.state_number(seen)]

    return regret_map(case.instance, agent).occupancy.ravel(), evaluate(case.instance, agent).profit


def _signs_in_the_chain(case: Case, found: Floats) -> Iterator[str]:
    """Any other clock scales the chances of all moves by one factor."""
    if found.shape != case.P.shape:
        return
    moves, right = (each * (1 - np.eye(found.shape[1])) for each in (found, case.P))
    factor = moves.sum() / right.sum()
    if factor > 0 and not np.isclose(factor, 1) and np.allclose(moves, factor * right):
        yield (
            "Check the uniformization rate Λ. It is λ plus the death rate of each node at its "
            "capacity."
        )
    if np.allclose(found.sum(axis=1), 1) and not np.allclose(found.sum(axis=2), 1):
        yield "The matrices are transposed. A row is for the state x before the tick."
    elif not np.allclose(found.sum(axis=2), 1):
        yield "Each row must sum to 1. What is left is the chance that nothing happens."


def _bias(case: Case) -> Floats:
    """The solver counts its values in jobs, and the course in ticks."""
    staying = case.optimum.action_values[:, 0]
    return (staying - staying[0]) * case.mdp.tick_rate / case.instance.arrival_rate


def _best_policy(case: Case) -> Any:
    return case.optimum.action_values.argmax(axis=1)


def _fed(case: Case) -> float:
    return round(0.9 * case.queue.servers * case.queue.service_rate, 2)


def _indices_and_cost(case: Case) -> tuple[Floats, Floats, float]:
    """Whittle's indices, which tie at 0 under one deadline. One of each node's is made the cost.

    All are multiples of 1/64, so that a tie is one in single precision too.
    """
    indices = node_indices("rb", case.instance, case.instance.capacities)
    first, second = (np.round(64 * index) / 64 for index in indices)
    cost = round(64 * case.instance.outsourcing_cost) / 64
    for index in (first, second):
        index[abs(index - cost).argmin()] = cost
    return first, second, cost


def _index_actions(case: Case) -> Any:
    *indices, cost = _indices_and_cost(case)
    policy = IndexPolicy(replace(case.instance, outsourcing_cost=cost), indices, ties="first")
    return policy.probabilities(case.mdp.states).argmax(axis=1)


def _episodes(case: Case) -> tuple[Any, ...]:
    states, _, rewards = case.log
    return states[:-1].reshape(-1, _EPISODE), rewards.reshape(-1, _EPISODE)


def _weights_and_features(case: Case) -> tuple[Floats, Floats]:
    counts = case.mdp.states[case.log[0][:_EPISODE]]
    features = np.column_stack([np.ones(_EPISODE), counts / 2, counts.prod(axis=1) / 8])
    return case.random().normal(0, 0.5, (4, 3)), features


_CHAIN = [
    Task(
        "rates",
        15,
        ["L[i]", "D[i]"],
        lambda case: (case.system, case.k),
        lambda case: case.rates(case.instance.capacities[case.k]),
        knows_deadline=True,
    ),
    Task(
        "rewards",
        25,
        ["r[a, x]"],
        lambda case: (case.system,),
        lambda case: case.r,
        knows_deadline=True,
    ),
    Task(
        "transitions",
        35,
        ["P[a, x, y]"],
        lambda case: (case.system,),
        lambda case: case.P,
        _signs_in_the_chain,
        knows_deadline=True,
    ),
    Task(
        "evaluate",
        25,
        ["p[x]", "profit"],
        lambda case: (case.P, case.r, case.policy),
        lambda case: _of_policy(case, case.policy),
    ),
]
_SOLVERS = [
    Task(
        "value_iteration",
        25,
        ["h[x]", "lower[n]", "upper[n]"],
        lambda case: (case.P, case.net, case.either(12, 150)),
    ),
    Task(
        "contraction",
        20,
        ["V[x]", "change[n]", "bound"],
        lambda case: (case.P, case.net, case.discount, case.either(12, 9)),
    ),
    Task(
        "policy_iteration",
        30,
        ["gain", "h[x]"],
        lambda case: (case.P, case.r),
        lambda case: (case.optimum.profit, _bias(case)),
    ),
    Task(
        "linear_program",
        25,
        ["gain", "p[x]"],
        lambda case: (case.P, case.r),
        lambda case: (case.optimum.profit, _of_policy(case, _best_policy(case))[0]),
    ),
]
_INDEX_POLICIES = [
    Task(
        "one_node",
        20,
        ["p[i]", "loss rate", "rate taken"],
        lambda case: (*case.rates(LEVELS), case.instance.arrival_rate, case.count),
    ),
    Task(
        "improvement_index",
        30,
        ["index[i]"],
        lambda case: (*case.rates(LEVELS), _fed(case), case.count),
        lambda case: pi_index(case.queue, case.count, _fed(case)),
    ),
    Task(
        "whittle_index",
        30,
        ["index[i]"],
        lambda case: (*case.rates(LEVELS), case.instance.arrival_rate, case.count),
        lambda case: whittle_index(case.queue, case.count, case.instance.arrival_rate),
    ),
    Task(
        "index_policy",
        20,
        ["action[x]"],
        _indices_and_cost,
        _index_actions,
    ),
]
_TEMPORAL_DIFFERENCES = [
    Task(
        "monte_carlo",
        25,
        ["V[x]"],
        lambda case: (*_episodes(case), case.mdp.num_states, case.discount),
    ),
    Task(
        "td_zero",
        25,
        ["V[x]"],
        lambda case: (case.log[0], case.log[2], case.mdp.num_states, case.discount, case.step),
    ),
    *(
        Task(
            name,
            25,
            ["Q[x, a]"],
            lambda case: (*case.log, case.mdp.num_states, case.discount, case.step),
        )
        for name in ("sarsa", "q_learning")
    ),
]
_REINFORCE = [
    Task(
        "log_gradient",
        20,
        ["chance[a]", "gradient[f, a]"],
        lambda case: (_weights_and_features(case)[0], np.array([1, case.step, 2, -1]), case.number),
    ),
    Task(
        "reinforce",
        30,
        ["G[t]", "weights[f, a]"],
        lambda case: (
            *_weights_and_features(case),
            case.log[1][:_EPISODE],
            case.log[2][:_EPISODE],
            case.discount,
            case.step,
        ),
    ),
    Task("learn", 50),
]
ASSIGNMENTS = {
    "1-chain": _CHAIN,
    "2-solvers": _SOLVERS,
    "3-indices": _INDEX_POLICIES,
    "4-temporal-differences": _TEMPORAL_DIFFERENCES,
    "5-reinforce": _REINFORCE,
}


def assignment_named(name: str) -> str:
    """An assignment goes by its name or by its number."""
    by_number = {each[0]: each for each in ASSIGNMENTS}
    return by_number.get(name) or checks.choice("assignment", name, ASSIGNMENTS)
