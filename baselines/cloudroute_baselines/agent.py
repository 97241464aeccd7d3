"""What an agent is, and `Policy`, the kind of agent that knows its instance."""

from abc import ABC
from collections.abc import Callable, Iterable, Sized
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import Instance
from cloudroute_env.model.parts import Groups
from cloudroute_env.model.spaces import checked_states
from cloudroute_env.support import Array, Floats, Floats32, Ints

_RULE_METHODS = ("probabilities", "action_probabilities")  # The first calls the second.


class Agent(Protocol):
    """Anything that predicts as a Stable-Baselines3 model does. Our own policies do so too.

    Functions that take an agent accept the wider `AgentLike`, which is any of these:

    - an object whose `predict` returns the actions, alone or before its state;
    - the name of one of our policies, such as "pi";
    - a function from a float32 batch of observations, of shape (batch, ...), to actions of shape
      (batch,) or to action probabilities of shape (batch, n + 1), which may be a PyTorch module.
      If it returns a tuple, the first part counts;
    - an object with such a function as its method `probabilities`.

    `predict` is given those of `deterministic`, `action_masks`, `state` and `episode_start` that it
    takes. If it returns a state, the agent has memory, and is handed that state for the next job.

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


class _ForAnyInstance(Protocol):
    def for_instance(self, instance: Instance, /) -> Any: ...


ResolvedAgent: TypeAlias = Agent | _HasProbabilities | _ForAnyInstance | Callable[[Floats32], Any]
AgentLike: TypeAlias = ResolvedAgent | str


def agent_name(agent: AgentLike) -> str:
    """What a table or a figure calls an agent to which the user has given no name."""
    if isinstance(agent, str):
        return agent
    return str(getattr(agent, "name", getattr(agent, "__name__", type(agent).__name__)))


def draw_actions(probabilities: Floats, uniforms: Floats) -> Ints:
    """The action of each row that its uniform random number picks."""
    sums = probabilities.cumsum(axis=1)
    return (uniforms[:, None] * sums[:, -1:] >= sums[:, :-1]).sum(axis=1)


def _answer_in(parts: tuple[Any, ...], rows: int, actions: int) -> Any:
    """A tuple has an entry for each observation, or else the answer and then such as values."""
    shapes = {tuple(getattr(p, "shape", (len(p),) if isinstance(p, Sized) else ())) for p in parts}
    by_row = len(parts) == rows and shapes in ({()}, {(1,)}, {(actions,)})
    return parts if by_row or not parts else parts[0]


def as_array(output: Any) -> Array:
    """A network may return a tensor that has a gradient, or is on another device."""
    return np.asarray(output.detach().cpu() if hasattr(output, "detach") else output)


def as_probabilities(output: Any, rows: int, actions: int) -> Floats:
    """An agent's actions or probabilities, checked, as an array of shape (rows, actions)."""
    output = _answer_in(output, rows, actions) if isinstance(output, tuple) else output
    array = as_array(output)
    if rows == 1 and array.shape in ((), (actions,)):  # The agent has squeezed the batch away.
        array = array[None]
    if array.dtype.kind not in "biuf" or array.shape not in ((rows,), (rows, 1), (rows, actions)):
        raise ValueError(
            f"for {rows} observations the agent must return actions of shape ({rows},) or "
            f"probabilities of shape ({rows}, {actions}), not {array.dtype} of shape {array.shape}"
        )
    if array.size == rows:
        chosen = array.reshape(rows, 1) == np.arange(actions)
        if np.count_nonzero(chosen) < rows:
            wrong = array.ravel()[chosen.any(axis=1).argmin()]
            raise ValueError(f"the agent chose action {wrong}; actions are 0 to {actions - 1}")
        return chosen.astype(float)
    sums = array.sum(axis=1, keepdims=True, dtype=float)
    if not ((array >= 0).all() and (abs(sums - 1) < 1e-4).all()):
        raise ValueError(
            "the agent's action probabilities must be at least 0 and sum to 1; of logits or "
            "action values, return the softmax or the argmax"
        )
    return array / sums


class Policy(ABC):  # noqa: B024
    """A routing rule for one instance, which can stand in for a Stable-Baselines3 model.

    `make_policy` builds ours. For a rule of your own, use `IndexPolicy`, or override
    `action_probabilities` in a subclass. A subclass gets the checks that any other agent gets.

    Args:
        name: What tables call the policy.
        instance: The instance that it is made for, or its name, file or dict.
        seed: The seed of the random choices that `predict` makes.

    Examples:
        >>> import numpy as np
        >>> from cloudroute_baselines import Policy, evaluate
        >>> class Shortest(Policy):
        ...     def action_probabilities(self, states):
        ...         return np.eye(3)[1 + states.argmin(axis=1)]
        >>> policy = Shortest("shortest", "tiny")
        >>> policy.probabilities([[1, 1], [3, 0]]).tolist()
        [[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
        >>> int(policy.predict([3, 0])[0])
        2
    """

    _ignores_counts = False  # If so, it also runs where the nodes have more room.

    def __init__(self, name: str, instance: InstanceLike, seed: int | None = None) -> None:
        lacks_a_rule = type(self).action_probabilities is Policy.action_probabilities
        if self._is_ours() and (lacks_a_rule or not self._is_ours(["predict"])):
            raise TypeError(f"{type(self).__name__} must override action_probabilities")
        self.name = name
        self.instance = load_instance(instance)
        self._seed = seed
        self._rng: np.random.Generator | None = None

    def __repr__(self) -> str:
        return f"<policy {self.name!r} for {self.instance.name or 'an instance'}>"

    def _is_ours(self, methods: Iterable[str] = _RULE_METHODS) -> bool:
        """Whether no user has overridden the rule, so that it needs no checks."""
        modules = (str(getattr(getattr(self, name), "__module__", "")) for name in methods)
        return all(module.startswith("cloudroute_baselines.") for module in modules)

    def _treats_alike(self, groups: Groups) -> bool:
        """Whether, within these groups, it is sure to go by the job counts alone."""
        return False

    def action_probabilities(self, states: Ints) -> Floats:
        """The rule itself: the chance of each action, (batch, n + 1), in a batch of valid states.

        A state is an observation in whole numbers. Action 0 outsources, and k is node k.
        """
        raise NotImplementedError

    def probabilities(self, states: ArrayLike) -> Floats:
        """The chance of each action: (batch, n + 1) for a batch, (n + 1,) for one state."""
        counts = checked_states(
            self.instance, states, "observation", or_longer=self._ignores_counts
        )
        result = self.action_probabilities(rows := np.atleast_2d(counts))
        if not self._is_ours():
            result = as_probabilities(result, len(rows), len(self.instance.nodes) + 1)
        return result if counts.ndim == 2 else result[0]

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Ints, Any]:
        """Return actions and `state`, as a Stable-Baselines3 model does.

        `deterministic` changes nothing: if the policy chooses at random, that is the policy.
        """
        if self._rng is None:
            self._rng = np.random.default_rng(self._seed)
        probabilities = self.probabilities(observation)
        rows = np.atleast_2d(probabilities)
        actions = draw_actions(rows, self._rng.random(len(rows)))
        return actions.reshape(probabilities.shape[:-1]), state
