"""Calling an agent, and checking what it returns."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from cloudroute_env.support import Bools

from ._protocol import ResolvedAgent

# The agent's output for a batch of observations and their action masks.
Call = Callable[[Any, Bools | None], Any]


def takes(agent: ResolvedAgent, parameter: str) -> bool:
    """Whether the agent is called through `predict`, and that has a `parameter` of this name."""
    if hasattr(agent, "probabilities") or not hasattr(agent, "predict"):
        return False
    try:
        return parameter in inspect.signature(agent.predict).parameters
    except ValueError:  # A compiled method has no signature.
        return False


def _masking(masks: Bools | None) -> dict[str, Bools]:
    return {} if masks is None else {"action_masks": masks}


def memoryless_call(agent: Any, deterministic: bool) -> Call:
    if hasattr(agent, "probabilities"):
        return lambda seen, _: agent.probabilities(seen)
    if not hasattr(agent, "predict"):
        return lambda seen, _: _call_function(agent, seen)
    if deterministic:
        return lambda seen, masks: agent.predict(seen, deterministic=True, **_masking(masks))[0]
    return lambda seen, masks: _sampling_probabilities(agent, seen, masks)


def _call_function(function: Any, observations: Any) -> Any:
    torch = sys.modules.get("torch")
    if not (torch and isinstance(function, torch.nn.Module)):
        return function(observations)
    with torch.no_grad():
        try:
            return function(observations)
        except (TypeError, AttributeError, RuntimeError):  # Most networks take only tensors.
            return function(torch.as_tensor(observations))


def _sampling_probabilities(model: Any, observations: Any, masks: Bools | None) -> Any:
    """The distribution that a model samples from or, if it does not tell that, a sample."""
    if hasattr(model, "exploration_rate"):
        count, rate = int(model.action_space.n), model.exploration_rate
        greedy = model.predict(observations, deterministic=True, **_masking(masks))[0]
        return (1 - rate) * np.eye(count)[greedy] + rate / count
    if hasattr(model, "sampling_probabilities"):
        return model.sampling_probabilities(observations)
    policy = getattr(model, "policy", model)
    if not (hasattr(policy, "get_distribution") and hasattr(model.action_space, "n")):
        return model.predict(observations, deterministic=False, **_masking(masks))[0]
    policy.set_training_mode(False)  # As `predict` does.
    with sys.modules["torch"].no_grad():
        seen = policy.obs_to_tensor(observations)[0]
        return policy.get_distribution(seen, **_masking(masks)).distribution.probs


class RecurrentCall:
    """A `Call` that hands the agent the state that it returned before.

    `starts` marks the rows whose episode has just begun.
    """

    def __init__(self, agent: Any, deterministic: bool, rows: int) -> None:
        self._agent, self._deterministic = agent, deterministic
        self._marks_starts = takes(agent, "episode_start")
        self.state: Any = None
        self.starts = np.ones(rows, bool)

    def __call__(self, observations: Any, masks: Bools | None) -> Any:
        more = _masking(masks) | ({"episode_start": self.starts} if self._marks_starts else {})
        actions, self.state = self._agent.predict(
            observations, state=self.state, deterministic=self._deterministic, **more
        )
        return actions
