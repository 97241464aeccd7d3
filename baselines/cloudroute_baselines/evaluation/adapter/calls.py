"""Calling an agent, and asking it twice to see whether its action depends on the state alone.

A probe can prove that an agent is stochastic or has memory. It cannot prove that it does not.
"""

import inspect
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum
from functools import partial
from typing import Any

import numpy as np

from cloudroute_baselines.agent import ResolvedAgent
from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.model.states import count_states, in_contexts
from cloudroute_env.support import Bools, Floats, Ints

# The agent's output for a batch of observations and their action masks.
Call = Callable[[Any, Bools | None], Any]
# The agent's action probabilities, for the sample observations that have these numbers.
Ask = Callable[[Ints], Floats]

_ROUNDING = 1e-3
_SAMPLES = 2048
_SINGLES = 128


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
    """From what `predict` returned. Two plain numbers are two actions."""
    is_pair = isinstance(output, tuple | list) and len(output) == 2
    if is_pair and (
        output[1] is None or (type(output) is tuple and not all(map(np.isscalar, output)))
    ):
        return output[0], output[1]
    return output, None


def memoryless_call(agent: Any, deterministic: bool) -> Call:
    if hasattr(agent, "probabilities"):
        return lambda seen, _: agent.probabilities(seen)
    if not hasattr(agent, "predict"):
        return lambda seen, _: call_function(agent, seen)
    if not deterministic and (sampling := sampling_call(agent)):
        return sampling
    predict = _bound_predict(agent, deterministic)
    return lambda seen, masks: _actions_and_state(predict(seen, **_masking(masks)))[0]


def call_function(function: Any, observations: Any) -> Any:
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


def sampling_call(model: Any) -> Call | None:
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


class Dependence(Enum):
    """What an agent's action depends on, beside the observation. Pickles hold these numbers."""

    NOTHING = 1
    CALLS = 2  # Random numbers, or something that the agent keeps between calls.
    STATE = 4  # A state that the agent returns, and that it is handed again.
    TURNS = 6  # Our round robin's place in its cycle.


def sample_states(instance: Instance) -> Ints:
    """States of every size, half of them small. They tell an agent only what its spaces do."""
    rng, tops = np.random.default_rng(0), np.array(instance.capacities)
    rows = max(min(_SAMPLES, 16 * count_states(instance), 2**20 // len(tops)), 16)
    counts = rng.integers(np.ceil(tops ** np.minimum(2 * rng.random((rows, 1)), 1)) + 1)
    return in_contexts(
        instance, counts, rng.integers(context_arrays(instance).flows.size, size=rows)
    )


def _differ(first: Floats | None, second: Floats | None) -> float:
    """The share of the rows that differ by more than rounding; 0 if the agent gave no answer."""
    if first is None or second is None:
        return 0.0
    return float((abs(first - second).max(axis=1) > _ROUNDING).mean())


def _answers(ask: Ask, batches: list[Ints]) -> Floats | None:
    """None if the agent fails. A real fault shows again, and is reported, when it is scored."""
    try:
        return np.concatenate([ask(rows) for rows in batches])
    except Exception:
        return None


def _varies(ask: Ask, count: int, singly: bool) -> bool:
    """Single observations come first, as an agent with memory may expect one size of batch."""
    if singly:
        order = np.random.default_rng(0).permutation(min(count, _SINGLES))
        first, second = (_answers(ask, list(rows[:, None])) for rows in (np.sort(order), order))
        if _differ(None if first is None else first[order], second):
            return True
    rows = np.arange(count)
    first, _, second = (_answers(ask, [batch]) for batch in (rows, rows[::-1], rows))
    return _differ(first, second) > 0


def _refuse_mixed_rows(ask: Ask, count: int) -> None:
    rows, order = np.arange(count), np.random.default_rng(0).permutation(count)
    whole, parts = _answers(ask, [rows]), _answers(ask, np.array_split(order, min(count // 4, 16)))
    # A few rows may differ, where rounding settles a tie in another way.
    if _differ(None if whole is None else whole[order], parts) > 0.02:
        raise ValueError(
            "the agent's action for one observation depends on the others in the batch; "
            "normalise with fixed statistics, and put a network into evaluation mode"
        )


def probe(ask: Ask, count: int, singly: bool) -> Dependence:
    """Ask twice about `count` sample observations in batches and, if `singly`, one at a time."""
    if _varies(ask, count, singly):
        return Dependence.CALLS
    if singly:
        _refuse_mixed_rows(ask, count)
    return Dependence.NOTHING


@contextmanager
def networks_unchanged() -> Iterator[None]:
    """Undo and refuse any change that a layer in training mode makes to its own buffers."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    thread, seen = threading.get_ident(), set()
    kept: list[tuple[Any, str, Any, Any]] = []

    def note(network: Any, _: Any) -> None:
        if threading.get_ident() == thread and id(network) not in seen:
            for layer in [layer for layer in network.modules() if id(layer) not in seen]:
                seen.add(id(layer))
                for name, buffer in layer.named_buffers(recurse=False) if layer.training else ():
                    if not torch.nn.parameter.is_lazy(buffer):
                        kept.append((layer, name, buffer, buffer.clone()))

    hook = torch.nn.modules.module.register_module_forward_pre_hook(note)
    try:
        yield
    finally:
        hook.remove()
        changed = []
        for layer, name, buffer, before in kept:
            if not torch.equal(getattr(layer, name).nan_to_num(), before.nan_to_num()):
                with torch.no_grad():
                    setattr(layer, name, buffer.copy_(before))
                changed.append(f"{name} of {type(layer).__name__}")
        if changed:
            raise ValueError(
                f"the network is in training mode, in which every batch changes the {changed[0]}; "
                "put it into evaluation mode with network.eval(). It has been left as it was"
            ) from None
