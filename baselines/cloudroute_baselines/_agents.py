"""Anything that users call a policy, turned into a function from states to action probabilities."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cloudroute_env import Instance
from cloudroute_env._instance import title

from ._catalogue import make_policy
from ._policies import Floats, Policy

Rule = Callable[[NDArray[Any]], Floats]


def resolve(instance: Instance, agent: Any) -> Any:
    """Build the policy if `agent` is a name, and refuse an agent made for other spaces."""
    if isinstance(agent, str):
        return make_policy(agent, instance)
    if not (hasattr(agent, "predict") or hasattr(agent, "probabilities") or callable(agent)):
        raise ValueError(
            "agent must be a policy, its name, a model with a predict method or a function, "
            f"not {type(agent).__name__}"
        )
    check_fit(instance, agent)
    return agent


def check_fit(instance: Instance, agent: Any) -> None:
    """An agent fits if it was made for the same number of nodes and the same capacities."""
    space = getattr(agent, "observation_space", None)
    if isinstance(agent, Policy):
        made_for = agent.instance.capacities
    elif hasattr(space, "high"):
        made_for = tuple(np.ravel(space.high).tolist())  # type: ignore[union-attr]
    else:
        return
    if len(made_for) != len(instance.nodes):
        reason = f"it observes {len(made_for)} values, and there are {len(instance.nodes)} nodes"
    elif any(np.isfinite(a) and a != b for a, b in zip(made_for, instance.capacities, strict=True)):
        own = ", ".join(f"{capacity:.0f}" for capacity in made_for)
        reason = f"it was made for the capacities ({own}), not {instance.capacities}"
    else:
        return
    raise ValueError(f"the agent does not fit {title(instance)}: {reason}")


def as_rule(instance: Instance, agent: Any, deterministic: bool) -> Rule:
    """The action probabilities of a resolved agent, for a batch of integer states."""
    if isinstance(agent, Policy):
        return agent._probabilities
    if hasattr(agent, "probabilities"):
        function = agent.probabilities
    elif not hasattr(agent, "predict"):
        function = agent
    elif deterministic:
        function = lambda seen: agent.predict(seen, deterministic=True)[0]  # noqa: E731
    else:
        function = lambda seen: _sampling_probabilities(agent, seen)  # noqa: E731
    actions = len(instance.nodes) + 1
    return lambda states: _checked(function(states.astype(np.float32)), len(states), actions)


def _sampling_probabilities(model: Any, observations: NDArray[np.float32]) -> Any:
    """The distribution that a Stable-Baselines3 model samples from."""
    if hasattr(model, "exploration_rate"):
        count, rate = int(model.action_space.n), model.exploration_rate
        greedy = model.predict(observations, deterministic=True)[0]
        return (1 - rate) * np.eye(count)[greedy] + rate / count
    policy = getattr(model, "policy", model)
    if not hasattr(policy, "get_distribution"):
        raise ValueError("deterministic=False needs a Stable-Baselines3 model")
    with sys.modules["torch"].no_grad():
        return policy.get_distribution(policy.obs_to_tensor(observations)[0]).distribution.probs


def _checked(output: Any, rows: int, actions: int) -> Floats:
    array = np.asarray(output.detach().cpu() if hasattr(output, "detach") else output)
    if array.dtype.kind not in "biuf" or array.shape not in ((rows,), (rows, 1), (rows, actions)):
        raise ValueError(
            f"for {rows} observations the agent must return actions of shape ({rows},) or "
            f"probabilities of shape ({rows}, {actions}), not {array.dtype} of shape {array.shape}"
        )
    if array.size == rows:
        chosen = array.reshape(rows, 1) == np.arange(actions)
        if not chosen.any(axis=1).all():
            wrong = array.ravel()[chosen.any(axis=1).argmin()]
            raise ValueError(f"the agent chose action {wrong}; actions are 0 to {actions - 1}")
        return chosen.astype(float)
    sums = array.sum(axis=1, keepdims=True, dtype=float)
    if not ((array >= 0).all() and (abs(sums - 1) < 1e-4).all()):
        raise ValueError("the agent's action probabilities must be at least 0 and sum to 1")
    return array / sums
