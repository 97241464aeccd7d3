"""The tasks of each assignment: what they are given, the right answer, and the usual mistakes.

A task is one function in a file of the same name. A mistake is a change to the text of its
solution. If a student's answer is the one that this gives, the feedback has the mistake's hint. A
mistake that can be made in many ways is known by a sign in the answer instead.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cloudroute_baselines import IndexPolicy, evaluate, regret_map
from cloudroute_baselines.policies.catalogue import node_indices
from cloudroute_baselines.policies.policy_improvement import pi_index
from cloudroute_baselines.policies.whittle_index import whittle_index
from cloudroute_env.support import Floats

from .cases import LEVELS, Case

_DISCOUNT, _STEP, _ROUNDS, _INDICES, _EPISODE = 0.9, 0.3, 12, 6, 20


class Mistake(NamedTuple):
    right: str
    wrong: str
    hint: str


class Task(NamedTuple):
    """`parts` name what the function returns, with a letter for each axis; x and y are states.

    Without an `oracle`, the task is to carry out an update, and its solution says what that gives.
    A task without `arguments` is an entry on the unseen track.
    """

    name: str
    points: int
    parts: Sequence[str] = ()
    arguments: Callable[[Case], tuple[Any, ...]] | None = None
    oracle: Callable[[Case], Any] | None = None
    mistakes: Sequence[Mistake] = ()
    signs: Callable[..., Iterator[str]] | None = None  # From the case and the answer's parts.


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


def _indices(case: Case) -> Any:
    """Whittle's, which are 0 at every idle server under one of the deadlines, and so tie."""
    return [index.round(6) for index in node_indices("rb", case.instance, case.instance.capacities)]


def _index_actions(case: Case) -> Any:
    policy = IndexPolicy(case.instance, _indices(case), ties="first")
    return policy.probabilities(case.mdp.states).argmax(axis=1)


def _episodes(case: Case) -> tuple[Any, ...]:
    states, _, rewards = case.log
    return states[:-1].reshape(-1, _EPISODE), rewards.reshape(-1, _EPISODE)


def _weights_and_features(case: Case) -> tuple[Floats, Floats]:
    counts = case.mdp.states[case.log[0][:_EPISODE]]
    return case.random().normal(0, 0.5, (3, 3)), np.column_stack([np.ones(_EPISODE), counts / 2])


_WHO_ABANDONS = "Check which jobs can abandon: under DBS only those that wait, and under DES all."
_DEADLINES = [
    Mistake('system["deadline"] == "dbs"', answer, _WHO_ABANDONS) for answer in ("True", "False")
]
_NO_MAXIMUM = [
    Mistake(").max(axis=0)", wrong, "Take the maximum over the actions in each state.")
    for wrong in (").mean(axis=0)", ").min(axis=0)", ")[0]", ")[1]", ")[-1]", ").sum(axis=0)")
]
_LATER = "What comes after the next job counts less: multiply it by the discount."
_NO_DISCOUNT = Mistake("discount * ", "", _LATER)
_NO_ERROR = "Move the old value a step towards the target, so subtract it from the target."
_BY_THE_NODE = "A death rate has the jobs that abandon as well as those that are served."

_CHAIN = [
    Task(
        "rates",
        15,
        ["L[i]", "D[i]"],
        lambda case: (case.system, case.k),
        lambda case: case.rates(case.instance.capacities[case.k]),
        [
            *_DEADLINES,
            Mistake("* busy + loss", "* busy", _BY_THE_NODE),
            Mistake(
                "* busy + loss",
                "* jobs + loss",
                "No more jobs are in service than there are servers.",
            ),
        ],
    ),
    Task(
        "rewards",
        25,
        ["r[a, x]"],
        lambda case: (case.system,),
        lambda case: case.r,
        [
            *_DEADLINES,
            Mistake(
                "x[k] + 1)",
                "max(x[k], 1e-300))",
                "The job counts too: it finds i others, so use the rates at i + 1.",
            ),
            Mistake(
                'x[k] < node["capacity"]',
                "True",
                "A job that is sent to a full node is outsourced, and earns 1 − C.",
            ),
            Mistake(
                "1 - system[", "-system[", "An outsourced job still pays 1, so it earns 1 − C."
            ),
        ],
    ),
    Task(
        "transitions",
        35,
        ["P[a, x, y]"],
        lambda case: (case.system,),
        lambda case: case.P,
        [
            *_DEADLINES,
            Mistake("x[k])[1] / clock", 'min(x[k], node["servers"]))[1] / clock', _BY_THE_NODE),
        ],
        _signs_in_the_chain,
    ),
    Task(
        "evaluate",
        25,
        ["p[x]", "profit"],
        lambda case: (case.P, case.r, case.policy),
        lambda case: _of_policy(case, case.policy),
        [
            Mistake(
                "p @ r[policy, every]",
                "r[policy, every].mean()",
                "Weigh each state's reward by its share p.",
            ),
            Mistake(
                "every].T",
                "every]",
                "p is a row that multiplies the matrix from the left, so transpose the equations.",
            ),
        ],
    ),
]
_SOLVERS = [
    Task(
        "value_iteration",
        25,
        ["h[x]", "lower[n]", "upper[n]"],
        lambda case: (case.P, case.r, _ROUNDS),
        mistakes=[
            *_NO_MAXIMUM,
            Mistake(
                "new - new[0]", "new", "Subtract the value of the empty state after each round."
            ),
            Mistake("(new - h)", "new", "The bounds are the least and the greatest change Th − h."),
            Mistake("range(rounds)", "range(rounds + 1)", "This is one round too many."),
        ],
    ),
    Task(
        "contraction",
        20,
        ["V[x]", "change[n]", "bound"],
        lambda case: (case.P, case.r, _DISCOUNT, _ROUNDS),
        mistakes=[
            *_NO_MAXIMUM,
            Mistake(
                "r + discount * P", "r + P", "The discount multiplies the values of the next tick."
            ),
            Mistake(
                "(r + discount * P @ V)",
                "discount * (r + P @ V)",
                "The present reward is not discounted.",
            ),
            Mistake(
                "] * discount /",
                "] /",
                "All later changes are left, and the first is already smaller by the discount.",
            ),
        ],
    ),
    Task(
        "policy_iteration",
        30,
        ["gain", "h[x]"],
        lambda case: (case.P, case.r),
        lambda case: (case.optimum.profit, _bias(case)),
        [
            *(
                Mistake("range(100)", f"range({n})", "Go on until no action can be improved.")
                for n in (1, 2)
            ),
            Mistake(
                "q = r + P @ h",
                "q = r",
                "Improve against the bias too, and not against the reward alone.",
            ),
            Mistake(
                "h[0] = h[0], 0",
                "_ = h[0], 0",
                "The first unknown was the gain, so set h[0] to 0 again.",
            ),
        ],
    ),
    Task(
        "linear_program",
        25,
        ["gain", "p[x]"],
        lambda case: (case.P, case.r),
        lambda case: (case.optimum.profit, _of_policy(case, _best_policy(case))[0]),
        [
            Mistake(
                "(-r.ravel()",
                "(r.ravel()",
                "linprog minimises, so give it the rewards with a minus sign.",
            ),
            Mistake(
                "r.ravel() @ result.x",
                "result.fun",
                "linprog's value has the minus sign that you gave it.",
            ),
        ],
    ),
]
_INDEX_POLICIES = [
    Task(
        "one_node",
        20,
        ["p[i]", "loss rate", "rate taken"],
        lambda case: (*case.rates(LEVELS), case.instance.arrival_rate, 5),
        mistakes=[
            Mistake("rate * (1 - p[n])", "rate", "A job that finds n others is turned away."),
            Mistake("weights / weights.sum()", "weights", "The shares must sum to 1."),
        ],
    ),
    Task(
        "improvement_index",
        30,
        ["index[i]"],
        lambda case: (*case.rates(LEVELS), _fed(case), _INDICES),
        lambda case: pi_index(case.queue, _INDICES, _fed(case)),
        [
            Mistake(
                "np.array(index[1:])",
                "np.cumsum(index[1:])",
                "That is the bias. The index is its step.",
            ),
            Mistake(
                "mean_loss - L[i]", "mean_loss + L[i]", "Check the sign of the present loss rate."
            ),
            Mistake("+ D[i] *", "+ D[i + 1] *", "The equation at i has the death rate at i."),
        ],
    ),
    Task(
        "whittle_index",
        30,
        ["index[i]"],
        lambda case: (*case.rates(LEVELS), case.instance.arrival_rate, _INDICES),
        lambda case: whittle_index(case.queue, _INDICES, case.instance.arrival_rate),
        [
            Mistake(
                "np.diff(lost) / np.diff(taken)",
                wrong,
                "Divide the extra losses by the extra jobs taken, from the threshold i to i + 1.",
            )
            for wrong in ("lost[1:] / taken[1:]", "np.diff(lost)", "np.diff(lost) / rate")
        ],
    ),
    Task(
        "index_policy",
        20,
        ["action[x]"],
        lambda case: (*_indices(case), case.instance.outsourcing_cost),
        _index_actions,
        [
            Mistake(
                "[cost, one", "[1e9, one", "Outsource unless the lowest index is below the cost."
            ),
            Mistake(
                "np.argmin([cost, one, other])",
                "np.argmin([cost, one + 1e-9, other])",
                "A tie goes to node 1.",
            ),
        ],
    ),
]
_TEMPORAL_DIFFERENCES = [
    Task(
        "monte_carlo",
        25,
        ["V[x]"],
        lambda case: (*_episodes(case), case.mdp.num_states, _DISCOUNT),
        mistakes=[
            _NO_DISCOUNT,
            Mistake(
                "visited[t] not in visited[:t]",
                "True",
                "Count only the first visit to a state in each episode.",
            ),
            Mistake(
                "visited[:t]",
                "visited[t + 1 :]",
                "Going backwards, you meet the last visit first. Count the first.",
            ),
        ],
    ),
    Task(
        "td_zero",
        25,
        ["V[x]"],
        lambda case: (case.log[0], case.log[2], case.mdp.num_states, _DISCOUNT, _STEP),
        mistakes=[_NO_DISCOUNT, Mistake(" - V[x])", ")", _NO_ERROR)],
    ),
    *(
        Task(
            name,
            25,
            ["Q[x, a]"],
            lambda case: (*case.log, case.mdp.num_states, _DISCOUNT, _STEP),
            mistakes=[
                _NO_DISCOUNT,
                Mistake(" - Q[x, a])", ")", _NO_ERROR),
                *(
                    Mistake(ahead, wrong, hint)
                    for wrong in ("Q[y].max()", "Q[y, actions[t + 1]]", "Q[y, a]", "Q[y].mean()")
                    if wrong != ahead
                ),
            ],
        )
        for name, ahead, hint in [
            (
                "sarsa",
                "Q[y, actions[t + 1]]",
                "SARSA looks ahead to the action that the next job really got.",
            ),
            (
                "q_learning",
                "Q[y].max()",
                "Q-learning looks ahead to the maximum over the next actions.",
            ),
        ]
    ),
]
_REINFORCE = [
    Task(
        "log_gradient",
        20,
        ["chance[a]", "gradient[f, a]"],
        lambda case: (_weights_and_features(case)[0], np.array([1, 0.5 + case.k, 2]), 1 + case.k),
        mistakes=[
            Mistake(
                "[action] - chances",
                "[action]",
                "The chances sum to 1, so the other actions have a gradient too.",
            ),
            Mistake(
                "return chances, np",
                "return chances, chances[action] * np",
                "This is the gradient of the chance, and not of its log.",
            ),
        ],
    ),
    Task(
        "reinforce",
        30,
        ["G[t]", "weights[f, a]"],
        lambda case: (
            *_weights_and_features(case),
            case.log[1][:_EPISODE],
            case.log[2][:_EPISODE],
            _DISCOUNT,
            _STEP,
        ),
        mistakes=[
            _NO_DISCOUNT,
            Mistake(
                "returns - returns.mean()", "returns", "Subtract the baseline from each return."
            ),
            Mistake(
                "weights + step",
                "weights - step",
                "Go up the gradient, as the rewards are to be large.",
            ),
            Mistake(" / len(rewards)", "", "Take the mean over the episode, and not the sum."),
        ],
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
