"""A learner's estimates of the advantages and of the policy gradient, beside the exact ones."""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cloudroute_baselines.agent import AgentLike, as_array
from cloudroute_baselines.evaluation.adapter.adapter import AgentAdapter, adapt
from cloudroute_baselines.evaluation.adapter.wrappers import is_model
from cloudroute_baselines.evaluation.values import PolicyValues, values_of
from cloudroute_baselines.oracle.criterion import Criterion
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.spaces import checked_states
from cloudroute_env.model.states import numbered_states, require_small, state_strides
from cloudroute_env.support import Array, Floats, Ints

_BATCH = 16_384


@dataclass(frozen=True)
class AdvantageCheck:
    """What `check_advantages` found. An error is an estimate less the exact advantage.

    Attributes:
        bias: The root mean square of the mean error for each state and action.
        action_bias: The same without the part that all actions of a state share, which is a
            baseline and so leaves the policy gradient as it is.
        noise: How large either bias can be by chance in this batch, at two standard errors.
        variance: The variance of the estimates for one state and action.
        cosine: That between two policy gradients from the batch, one with the estimates and one
            with the exact advantages. The parameters are a logit for each state and action.
    """

    bias: float
    action_bias: float
    noise: float
    variance: float
    cosine: float


@dataclass(frozen=True, eq=False)
class GradientCheck:
    """What `check_gradient` found. Lengths are counted in that of the exact gradient.

    Attributes:
        bias: The distance of the estimates' expectation from the exact gradient. None for one.
        variance: The mean squared distance of an estimate from their mean. None for one.
        cosine: The mean of those between an estimate and the exact gradient.
        exact: The exact gradient, flat.
    """

    bias: float | None
    variance: float | None
    cosine: float
    exact: Floats = field(repr=False)


def _numbers(name: str, values: Any) -> Array:
    array = as_array(values)
    if array.dtype.kind not in "iuf" or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must be an array of finite numbers")
    return array


def _cosine(first: Floats, second: Floats) -> float:
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) or 1))


def _sampled_values(
    instance: InstanceLike, agent: AgentLike, discount: float | None, reward: str
) -> tuple[AgentAdapter, PolicyValues]:
    instance, criterion = load_instance(instance), Criterion.of(discount, reward)
    require_small(instance)
    values = values_of(adapter := adapt(instance, agent, deterministic=False), criterion)
    if (values.probabilities.max(axis=1) == 1).all():
        raise ValueError(
            "the agent must return the action probabilities that the batch was drawn by"
        )
    return adapter, values


def _tally(cells: Ints, amounts: Floats, shape: tuple[int, ...]) -> Array:
    return np.bincount(cells, amounts, shape[0] * shape[1]).reshape(shape)


def _squared_biases(
    cells: Ints, errors: Floats, shape: tuple[int, ...]
) -> tuple[float, float, float]:
    """The squares of the two biases, and their standard error.

    A mean's square would count its noise as bias. The product of the means in the two halves of the
    batch does not, as those are all but independent.
    """
    halves = list(zip(np.array_split(cells, 2), np.array_split(errors, 2), strict=True))
    counts = np.array([_tally(own, np.ones(len(own)), shape) for own, _ in halves])
    means = np.array([_tally(*half, shape) for half in halves]) / counts.clip(1)
    weights = counts.prod(axis=0) / counts.sum(axis=0).clip(1)
    if not weights.any():
        raise ValueError("the batch is too small, as no state and action occurs in both its halves")
    weights /= weights.sum()
    shares = weights / weights.sum(axis=1, keepdims=True).clip(1e-300)
    contrasts = means - (shares * means).sum(axis=2, keepdims=True)
    squares = [float((weights * each.prod(axis=0)).sum()) for each in (means, contrasts)]
    spread = weights * (means[0] - means[1]) ** 2 / 2
    return squares[0], squares[1], float(np.sqrt((spread**2).sum() / 3))


def check_advantages(
    instance: InstanceLike,
    agent: AgentLike,
    observations: ArrayLike,
    actions: ArrayLike,
    advantages: ArrayLike,
    *,
    discount: float | None,
    reward: str = "expected",
) -> AdvantageCheck:
    """Compare the advantage estimates of a batch with the exact advantages.

    Args:
        instance: As in `policy_values`, like `discount` and `reward`.
        agent: The policy that drew the batch, which must give its action probabilities.
        observations: The raw ones, with the shape of `actions` and one more axis.
        actions: Those taken, in an array of any shape. Its two halves should be independent, so
            put the environments on the first axis unless the batch has many steps.
        advantages: The estimates, before they are normalised, in the shape of `actions`.

    Returns:
        An `AdvantageCheck`.

    Examples:
        >>> import numpy as np
        >>> from cloudroute_baselines import check_advantages, policy_values
        >>> exact = policy_values("tiny", "random", discount=0.9).advantages[0]
        >>> seen, actions = np.zeros((6, 2)), np.arange(6) % 3
        >>> batch = seen, actions, exact[actions] + 2
        >>> found = check_advantages("tiny", "random", *batch, discount=0.9)
        >>> round(found.bias, 6), round(found.action_bias, 6)
        (2.0, 0.0)
    """
    seen, taken = _numbers("observations", observations), _numbers("actions", actions)
    given = _numbers("advantages", advantages).astype(float)
    if len({np.squeeze(each).shape for each in (seen[..., 0], taken, given)}) > 1:
        raise ValueError(
            f"the observations, actions and advantages have the shapes {seen.shape}, {taken.shape} "
            f"and {given.shape}, but must agree in all but the observations' last axis"
        )
    adapter, values = _sampled_values(instance, agent, discount, reward)
    instance, count = adapter.instance, values.action_values.shape[1]
    if not np.isin(taken, range(count)).all():
        raise ValueError(f"actions must be whole numbers from 0 to {count - 1}")
    seen = checked_states(instance, seen.reshape(taken.size, -1), "observation")
    states, rows = np.unique(numbers := seen @ state_strides(instance), return_inverse=True)
    taken, given, shape = taken.ravel().astype(int), given.ravel(), (len(states), count)
    if not values.probabilities[numbers, taken].all():
        raise ValueError(
            "the batch has an action that the agent never takes, so another policy drew it"
        )
    exact, cells = values.advantages[numbers, taken], rows * count + taken
    squared, between_actions, standard_error = _squared_biases(cells, given - exact, shape)
    counts = _tally(cells, np.ones(len(cells)), shape)
    deviations = given - (_tally(cells, given, shape) / counts.clip(1)).ravel()[cells]
    sums = (_tally(cells, each, shape) for each in (given, exact))
    gradients = [
        (s - s.sum(axis=1, keepdims=True) * values.probabilities[states]).ravel() for s in sums
    ]
    return AdvantageCheck(
        bias=max(squared, 0) ** 0.5,
        action_bias=max(between_actions, 0) ** 0.5,
        noise=(2 * standard_error) ** 0.5,
        variance=float(deviations @ deviations) / (len(cells) - np.count_nonzero(counts)),
        cosine=_cosine(*gradients),
    )


def _differentiable(adapter: AgentAdapter, states: Array) -> Any:
    """The action probabilities of a model or a module, as a tensor with its graph."""
    agent: Any = adapter.agent
    if not is_model(agent):
        output = agent(sys.modules["torch"].as_tensor(states).to(next(agent.parameters())))
        return output[0] if isinstance(output, tuple) else output
    tensor = agent.policy.obs_to_tensor(adapter.wrappers.observe(states.astype(np.float32)))[0]
    masks = {"action_masks": adapter.masks(states)} if adapter.masked else {}
    return agent.policy.get_distribution(tensor, **masks).distribution.probs


def _exact_gradient(adapter: AgentAdapter, values: PolicyValues) -> Floats:
    weighted, torch = values.occupancy[:, None] * values.advantages, sys.modules.get("torch")
    agent: Any = adapter.agent
    network = agent.policy if is_model(agent) else agent
    if not (torch and isinstance(network, torch.nn.Module)):
        return (values.probabilities * weighted).ravel()
    if adapter.wrappers.encoding or (is_model(agent) and not hasattr(network, "get_distribution")):
        raise ValueError("the model is no actor for this instance alone, so has no policy gradient")
    parameters, total = [each for each in network.parameters() if each.requires_grad], 0
    for numbers in np.array_split(np.flatnonzero(values.occupancy), -(-len(weighted) // _BATCH)):
        with torch.enable_grad():
            chances = _differentiable(adapter, numbered_states(adapter.instance, numbers))
            objective = (chances * torch.as_tensor(weighted[numbers]).to(chances)).sum()
        parts = torch.autograd.grad(objective, parameters, materialize_grads=True)
        total = total + torch.cat([part.ravel() for part in parts]).double().cpu().numpy()
    return np.asarray(total)


def check_gradient(
    instance: InstanceLike,
    agent: AgentLike,
    gradients: ArrayLike,
    *,
    discount: float | None,
    reward: str = "expected",
) -> GradientCheck:
    """Compare estimates of the policy gradient with the exact one.

    That is Σ_x p(x) Σ_a ∇π(a | x)·A(x, a), for the occupancy p and the advantages A. It is what the
    mean of ∇log π(a | x)·A(x, a) over a long run estimates. Without a discount, it is the gradient
    of the profit per job.

    Args:
        instance: As in `policy_values`, like `discount` and `reward`.
        agent: A PyTorch module that returns action probabilities, or a Stable-Baselines3 model with
            an actor. The gradient is in all of its `parameters()` that require one, in that order.
            For any other agent it is in a logit for each state and action.
        gradients: One flat estimate, or a row for each of several from independent batches. They
            point uphill, so negate the gradient of a loss.

    Returns:
        A `GradientCheck`.

    Examples:
        >>> import numpy as np
        >>> from cloudroute_baselines import check_gradient
        >>> exact = check_gradient("tiny", "random", np.ones(42 * 3), discount=None).exact
        >>> found = check_gradient("tiny", "random", [2 * exact, 2 * exact], discount=None)
        >>> round(found.bias, 6), round(found.cosine, 6)
        (1.0, 1.0)
    """
    if isinstance(gradients, list | tuple) and gradients and hasattr(gradients[0], "detach"):
        gradients = [_numbers("gradients", each) for each in gradients]
    given = _numbers("gradients", gradients).astype(float)
    exact = _exact_gradient(*_sampled_values(instance, agent, discount, reward))
    if given.ndim > 2 or given.shape[-1:] != exact.shape:
        raise ValueError(
            f"each gradient must be flat with {exact.size:,} entries, not of shape {given.shape}"
        )
    rows, length = given.reshape(-1, exact.size), float(exact @ exact)
    cosine = float(np.mean([_cosine(row, exact) for row in rows]))
    if len(rows) == 1 or not length:
        return GradientCheck(None, None, cosine, exact)
    variance = float(rows.var(axis=0, ddof=1).sum())
    squared = float(((rows.mean(axis=0) - exact) ** 2).sum()) - variance / len(rows)
    return GradientCheck((max(squared, 0) / length) ** 0.5, variance / length, cosine, exact)
