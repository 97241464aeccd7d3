"""Anything that users call a policy, turned into a function from states to action probabilities."""

import sys
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np

from cloudroute_baselines.policies import Policy, make_policy
from cloudroute_env.model import MAX_RATE, Instance, title
from cloudroute_env.support import Array, Floats, Floats32


class Agent(Protocol):
    """Anything that predicts as a Stable-Baselines3 model does. Our own policies do so too.

    Functions that take an agent accept the wider `AgentLike`, which is any of these:

    - an `Agent`;
    - the name of one of our policies, such as "pi";
    - a function from a float32 batch of observations, of shape (batch, n), to actions of shape
      (batch,) or to action probabilities of shape (batch, n + 1);
    - an object with such a function as its method `probabilities`.

    Examples:
        >>> import numpy as np
        >>> from cloudroute_baselines import evaluate
        >>> class AlwaysOutsource:
        ...     def predict(self, observation, deterministic=False):
        ...         return np.zeros(len(observation), int), None
        >>> round(evaluate("tiny", AlwaysOutsource()).profit, 6)
        0.5
    """

    def predict(self, observation: Any, /, *, deterministic: bool = ...) -> tuple[Any, Any]:
        """Return an action for each observation, and the agent's memory, which may be None."""


class _HasProbabilities(Protocol):
    def probabilities(self, observations: Any, /) -> Any: ...


ResolvedAgent: TypeAlias = Agent | _HasProbabilities | Callable[[Floats32], Any]
AgentLike: TypeAlias = ResolvedAgent | str
Rule = Callable[[Array], Floats]  # Action probabilities for a batch of states.


def resolve(instance: Instance, agent: AgentLike, rates: bool = False) -> ResolvedAgent:
    """Build the policy if `agent` is a name, and refuse an agent made for other spaces.

    `rates` says whether there are recent arrival rates for an agent to observe.
    """
    if isinstance(agent, str):
        return make_policy(agent, instance)
    if hasattr(agent, "for_instance"):
        return agent.for_instance(instance)
    if not (hasattr(agent, "predict") or hasattr(agent, "probabilities") or callable(agent)):
        raise ValueError(
            "agent must be a policy, its name, a model with a predict method or a function, "
            f"not {type(agent).__name__}"
        )
    if reason := _misfit(instance, agent, rates):
        raise ValueError(f"the agent does not fit {title(instance)}: {reason}")
    return agent


def _highest(agent: ResolvedAgent) -> list[float]:
    return np.ravel(getattr(getattr(agent, "observation_space", None), "high", [])).tolist()


def sees_rates(agent: ResolvedAgent) -> bool:
    """Whether the agent's observation space is one with `observe_rates`."""
    return _highest(agent)[-1:] == [MAX_RATE]


def _misfit(instance: Instance, agent: ResolvedAgent, rates: bool) -> str | None:
    """An agent fits if it was made for the same number of nodes and the same capacities."""
    made_for = [top for top in _highest(agent) if top != MAX_RATE]
    if isinstance(agent, Policy):
        made_for = list(agent.instance.capacities)
    if not made_for:
        return None
    if len(made_for) != len(instance.nodes):
        return f"it was made for {len(made_for)} nodes, not {len(instance.nodes)}"
    if any(np.isfinite(a) and a != b for a, b in zip(made_for, instance.capacities, strict=True)):
        own = ", ".join(f"{capacity:.0f}" for capacity in made_for)
        return f"it was made for the capacities ({own}), not {instance.capacities}"
    if sees_rates(agent) and not rates:
        return "it observes arrival rates, so it can only be simulated on a workload or a log"
    return None


def as_rule(instance: Instance, agent: ResolvedAgent, deterministic: bool) -> Rule:
    """The action probabilities of a resolved agent, for a batch of integer states."""
    if isinstance(agent, Policy):
        return agent._probabilities
    function: Any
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


def _sampling_probabilities(model: Any, observations: Floats32) -> Any:
    """The distribution that a Stable-Baselines3 model samples from."""
    if hasattr(model, "exploration_rate"):
        count, rate = int(model.action_space.n), model.exploration_rate
        greedy = model.predict(observations, deterministic=True)[0]
        return (1 - rate) * np.eye(count)[greedy] + rate / count
    if hasattr(model, "sampling_probabilities"):
        return model.sampling_probabilities(observations)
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


def agent_name(agent: AgentLike) -> str:
    """What a table or a figure calls an agent to which the user has given no name."""
    if isinstance(agent, str):
        return agent
    return str(getattr(agent, "name", getattr(agent, "__name__", type(agent).__name__)))
