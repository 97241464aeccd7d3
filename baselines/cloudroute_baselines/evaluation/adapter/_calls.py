"""Calling an agent, and checking what it returns."""

import inspect
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cloudroute_baselines.agent import ResolvedAgent
from cloudroute_env.support import Bools

# The agent's output for a batch of observations and their action masks.
Call = Callable[[Any, Bools | None], Any]


def takes(agent: ResolvedAgent, parameter: str) -> bool:
    """Whether the agent is called through `predict`, and that has a `parameter` of this name."""
    if hasattr(agent, "probabilities") or not hasattr(agent, "predict"):
        return False
    try:
        parameters = inspect.signature(agent.predict).parameters
    except ValueError:  # A compiled method has no signature.
        return parameter == "deterministic"
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    return parameter in parameters or (takes_any and parameter == "deterministic")


def _masking(masks: Bools | None) -> dict[str, Bools]:
    return {} if masks is None else {"action_masks": masks}


def _bound_predict(agent: Any, deterministic: bool) -> Callable[..., Any]:
    keywords = {"deterministic": deterministic} if takes(agent, "deterministic") else {}
    return partial(agent.predict, **keywords)


def _actions_and_state(output: Any) -> tuple[Any, Any]:
    """From what `predict` returned. A tuple of plain numbers has only actions."""
    is_pair = isinstance(output, tuple) and len(output) == 2 and not all(map(np.isscalar, output))
    return output if is_pair else (output, None)


def memoryless_call(agent: Any, deterministic: bool) -> Call:
    if hasattr(agent, "probabilities"):
        return lambda seen, _: agent.probabilities(seen)
    if not hasattr(agent, "predict"):
        return lambda seen, _: _call_function(agent, seen)
    if not deterministic and (sampling := _sampling_call(agent)):
        return sampling
    predict = _bound_predict(agent, deterministic)
    return lambda seen, masks: _actions_and_state(predict(seen, **_masking(masks)))[0]


def _call_function(function: Any, observations: Any) -> Any:
    torch = sys.modules.get("torch")
    if not (torch and isinstance(function, torch.nn.Module)):
        return function(observations)
    with torch.no_grad():
        try:
            return function(observations)
        except (TypeError, AttributeError, RuntimeError):  # Most networks take only tensors.
            weights = (each for each in function.parameters() if each.is_floating_point())
            tensor = torch.as_tensor(observations)
            return function(
                tensor.to(next(weights, tensor)) if tensor.is_floating_point() else tensor
            )


def _sampling_call(model: Any) -> Call | None:
    """For the distribution that a model samples from, if the model tells it."""
    if hasattr(model, "exploration_rate"):
        count, greedy = int(model.action_space.n), memoryless_call(model, True)
        rate = model.exploration_rate
        return lambda seen, masks: (1 - rate) * np.eye(count)[greedy(seen, masks)] + rate / count
    if hasattr(model, "sampling_probabilities"):
        return lambda seen, _: model.sampling_probabilities(seen)
    policy = getattr(model, "policy", model)
    if not (hasattr(policy, "get_distribution") and hasattr(model.action_space, "n")):
        return None

    def probabilities(seen: Any, masks: Bools | None) -> Any:
        policy.set_training_mode(False)  # As `predict` does.
        with sys.modules["torch"].no_grad():
            tensor = policy.obs_to_tensor(seen)[0]
            return policy.get_distribution(tensor, **_masking(masks)).distribution.probs

    return probabilities


class RecurrentCall:
    """A `Call` that hands the agent the state that it returned before.

    `starts` marks the rows whose episode has just begun.
    """

    def __init__(self, agent: Any, deterministic: bool, rows: int) -> None:
        self._predict = _bound_predict(agent, deterministic)
        self._marks_starts = takes(agent, "episode_start")
        self.state: Any = None
        self.starts = np.ones(rows, bool)

    def __call__(self, observations: Any, masks: Bools | None) -> Any:
        more = _masking(masks) | ({"episode_start": self.starts} if self._marks_starts else {})
        output = self._predict(observations, state=self.state, **more)
        actions, self.state = _actions_and_state(output)
        return actions
