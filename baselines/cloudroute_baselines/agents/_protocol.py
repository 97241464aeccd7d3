"""What users may pass as an agent."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

from cloudroute_env.support import Floats32


class Agent(Protocol):
    """Anything that predicts as a Stable-Baselines3 model does. Our own policies do so too.

    Functions that take an agent accept the wider `AgentLike`, which is any of these:

    - an `Agent`;
    - the name of one of our policies, such as "pi";
    - a function from a float32 batch of observations, of shape (batch, ...), to actions of shape
      (batch,) or to action probabilities of shape (batch, n + 1), which may be a PyTorch module.
      If it returns a tuple, the first part counts;
    - an object with such a function as its method `probabilities`.

    If `predict` takes `action_masks`, it is given them. If it takes a `state` and returns one, the
    agent has memory, and `estimate_gap` carries that state from each job to the next.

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


def agent_name(agent: AgentLike) -> str:
    """What a table or a figure calls an agent to which the user has given no name."""
    if isinstance(agent, str):
        return agent
    return str(getattr(agent, "name", getattr(agent, "__name__", type(agent).__name__)))
