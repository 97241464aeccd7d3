"""A critic or a Q-network, held against the exact values of its own policy."""

from dataclasses import dataclass, field

import numpy as np

from cloudroute_baselines.agent import as_array
from cloudroute_baselines.evaluation.adapter.adapter import AgentAdapter
from cloudroute_baselines.evaluation.adapter.calls import call_function
from cloudroute_baselines.oracle.criterion import Criterion
from cloudroute_baselines.oracle.policy_evaluation import PolicyChain
from cloudroute_baselines.oracle.states.space import NO_ROOM, StateGrid
from cloudroute_env.model.instance import Instance
from cloudroute_env.model.states import numbered_states
from cloudroute_env.support import Bools, Floats, Ints

from .causes import likeliest
from .training import Critic, Training
from .visits import Behaviour

_BATCH = 16_384
_TOLERANCE = 1e-4  # Of the exact values.
_LEAST_MET = 0.1  # If a smaller share of the jobs finds an often met state, all states count.
_LEAST_DIFFERENCE = 0.1
_LEAST_PROFIT = 0.05  # Of the mean price. With less, the level of the values says too little.
_POINTS = 2000


@dataclass(frozen=True)
class CriticCheck:
    """A critic's errors in units of profit, as means over the states that the agent often meets.

    State values are held against those of the policy that the agent samples from, and action values
    against those of its greedy policy.

    Attributes:
        kind: "state values" or "action values".
        bias: The mean of the estimate less the exact value. It is None if the values have no fixed
            level, as with centred rewards or without a discount.
        error: The root mean square of what is left of that error without the bias.
        action_gap: The mean exact gap between the two best actions.
        gap_error: The mean size of the critic's error in that gap. For state values, it is the
            error in the difference between the two states that those actions lead to.
        overestimation: The mean of the highest action value less the value of the greedy policy,
            and less the mean error if there is no fixed level. It is None for state values.
        horizon: The rewards of how many jobs the values add up, which should be 1 / (1 − γ). It is
            None where `bias` is.
        reward_weight: How much the agent heeds an action's own reward beside the value of the next
            state. It should be about 1, and is near 0 if the rewards are off by one step. It is
            None where the states do not tell.
    """

    kind: str
    bias: float | None
    error: float
    action_gap: float
    gap_error: float
    overestimation: float | None
    horizon: float | None
    reward_weight: float | None
    _points: Floats = field(repr=False, compare=False)  # Rows of exact value, estimate and weight.


def estimates_of(critic: Critic, instance: Instance, numbers: Ints) -> Floats:
    """What the critic says of these states, with one column or one for each action."""
    parts, actions = [], len(instance.nodes) + 1
    for some in np.array_split(numbers, -(-len(numbers) // _BATCH)):
        output = call_function(critic, numbered_states(instance, some).astype(np.float32))
        array = as_array(output)
        rows = len(some)
        if array.dtype.kind not in "iuf" or array.shape not in (
            (rows,),
            (rows, 1),
            (rows, actions),
        ):
            raise ValueError(
                f"for {rows} observations the critic must return state values of shape ({rows},) "
                f"or action values of shape ({rows}, {actions}), not {array.dtype} of shape "
                f"{array.shape}"
            )
        parts.append(array.reshape(rows, -1).astype(float))
    estimates = np.concatenate(parts)
    if np.isnan(estimates).any() or not np.isfinite(estimates).any(axis=1).all():
        raise ValueError("the critic returned values that are not finite, so training has diverged")
    return estimates


def _own_rewards(box: StateGrid, realized: bool) -> Floats:
    """The part of a step's reward that the action decides, (states, actions)."""
    rewards = -box.action_costs(np.zeros(box.size), 0.0)
    if realized:
        box.by_context(rewards)[1:] = -box.arrays.fees.T[:, None, :, None]
    return rewards.T


def _routed(box: StateGrid) -> Ints:
    """The state that each action leads to, if the node is open, (states, actions)."""
    return np.minimum(np.arange(box.states)[:, None] + (0, *box.strides), box.states - 1)


def _at_the_next_job(box: StateGrid, values: Floats) -> Floats:
    """The mean of the state `values` when the next job arrives, after each action."""
    rates = (box.arrivals[:, None] * (box.arrays.shares @ box.by_context(values))).ravel()
    waiting = PolicyChain.of_actions(box, np.zeros(box.states, np.uint8))
    tolerance = _TOLERANCE * max(np.ptp(values), box.unit) / 10
    return box.for_each_class(waiting.accrued(rates, 0.0, tolerance))[_routed(box)]


def _weight_in_values(implied: Floats, own: Floats, weights: Floats) -> float | None:
    """The slope, within states, of the rewards that Q implies against the actions' `own`."""
    own = np.where(weights > 0, own, 0)
    own -= (weights * own).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True).clip(
        1e-300
    )
    spread = (weights * own**2).sum()
    return (
        float((weights * own * np.where(weights > 0, implied, 0)).sum() / spread)
        if spread
        else None
    )


def _weight_in_policy(chances: Floats, own: Floats, later: Floats, weights: Floats) -> float | None:
    """Where an actor's mean `own` reward lies between the lowest and what its critic advises.

    The critic advises the action with the highest sum of that and the `later` rewards.
    """
    own, states = np.where(np.isfinite(later), own, own[:, :1]), np.arange(len(own))
    heedless, heedful = (
        weights @ own.min(axis=1),
        weights @ own[states, (own + later).argmax(axis=1)],
    )
    if heedful - heedless <= _LEAST_DIFFERENCE * abs(heedless):
        return None
    return float((weights @ (chances * own).sum(axis=1) - heedless) / (heedful - heedless))


def _exact_values(
    chain: PolicyChain, criterion: Criterion, box: StateGrid
) -> tuple[Floats, Floats]:
    """The action values and the action probabilities in a `box` of the chain's states."""
    grid = StateGrid(box.instance, [n - 1 for n in chain.grid.shape], criterion.refund_discount)
    tolerance = _TOLERANCE * max(1 - criterion.discount, 1e-2)
    values = PolicyChain(grid, chain.by_class).action_values(criterion, tolerance)
    return grid.cut(values.T, box).T, grid.cut(chain.by_class / chain.by_class.sum(axis=0), box).T


def _greedy_chain(adapter: AgentAdapter, chain: PolicyChain, box: StateGrid) -> PolicyChain:
    """On the states that it reaches, and those of the `box`."""
    assert isinstance(chain.grid, StateGrid)
    reached = chain.grid.reached(likeliest(chain.grid, adapter))
    grid = StateGrid(box.instance, np.maximum(reached, np.subtract(box.shape, 1)).tolist())
    return PolicyChain(grid, likeliest(grid, adapter))


def _gaps(exact: Floats, errors: Floats, is_open: Bools, weights: Floats) -> tuple[float, float]:
    """The mean gap between the two best actions, and the mean size of the error in it."""
    pairs = np.argsort(np.where(is_open, -exact, np.inf), axis=1, kind="stable")[:, :2]
    weights = weights * (is_open.sum(axis=1) > 1)
    gap, error = (
        float(weights @ abs(np.diff(np.take_along_axis(each, pairs, 1)))[:, 0])
        for each in (exact, errors)
    )
    return gap / (weights.sum() or 1), error / (weights.sum() or 1)


def _mean_by(groups: Ints, errors: Floats, weights: Floats) -> Floats:
    """For each state, the mean of the `errors` in its group of states."""
    total, weight = (np.bincount(groups, each.sum(axis=1)) for each in (weights * errors, weights))
    return (total / weight.clip(1e-300))[groups]


def check_critic(
    adapter: AgentAdapter, chain: PolicyChain, behaviour: Behaviour, training: Training, met: Bools
) -> CriticCheck:
    """`chain` is that of the `adapter`, and `met` is for the whole grid."""
    assert training.critic is not None
    instance, box, (gamma, realized) = adapter.instance, behaviour.grid, training.criterion
    numbers = StateGrid(instance).cut(np.arange(len(met)), box)
    estimates = estimates_of(training.critic, instance, numbers)
    is_q, has_level = estimates.shape[1] > 1, gamma < 1 and not training.centred
    is_open = (box.action_costs(np.zeros(box.size), 0.0) < NO_ROOM / 2).T & np.isfinite(estimates)
    judged = _greedy_chain(adapter, chain, box) if is_q else behaviour.chain
    exact, chances = _exact_values(judged, training.criterion, box)
    values = (chances * exact).sum(axis=1)

    weights = box.by_arrival(behaviour.times)
    weights *= met[numbers] if weights[met[numbers]].sum() > _LEAST_MET else 1
    weights /= weights.sum()
    counted = weights[:, None] * (is_open / is_open.sum(axis=1, keepdims=True) if is_q else 1)
    claimed = (np.where(is_open, estimates, -np.inf) if is_q else estimates).max(axis=1)
    errors = np.where(is_open, estimates - exact, 0) if is_q else estimates - values[:, None]
    # Without a level, each class and regime may have a constant of its own.
    groups = np.arange(box.states) // (box.states if has_level else box.cells)
    offsets = _mean_by(groups, errors, counted)
    action_gap, gap_error = _gaps(
        exact, errors if is_q else errors[_routed(box), 0], is_open, weights
    )

    own, later = _own_rewards(box, realized), gamma * _at_the_next_job(box, claimed)
    if is_q:
        reward_weight = _weight_in_values(estimates - later, own, counted)
    else:
        reward_weight = _weight_in_policy(chances, own, np.where(is_open, later, -np.inf), weights)
    claimed -= 0 if has_level else offsets
    per_job = (1 - gamma) * float(weights @ values)
    is_profitable = has_level and per_job > _LEAST_PROFIT * box.mean_price
    return CriticCheck(
        kind="action values" if is_q else "state values",
        bias=float(offsets[0]) if has_level else None,
        error=float(np.sqrt((counted * (errors - offsets[:, None]) ** 2).sum())),
        action_gap=float(action_gap),
        gap_error=float(gap_error),
        overestimation=float(weights @ (claimed - values)) if is_q else None,
        horizon=float(weights @ claimed) / per_job if is_profitable else None,
        reward_weight=reward_weight,
        _points=np.array([values, claimed, weights])[:, np.argsort(-weights)[:_POINTS]],
    )
