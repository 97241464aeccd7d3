"""What every policy offers, and the policies that follow fixed shares or a table."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cloudroute_env.model import Instance, checked_states, context_shape, contexts_of, state_strides
from cloudroute_env.support import Floats, Ints


def draw_actions(probabilities: Floats, uniforms: Floats) -> Ints:
    """The action of each row that its uniform random number picks."""
    sums = probabilities.cumsum(axis=1)
    return (uniforms[:, None] * sums[:, -1:] >= sums[:, :-1]).sum(axis=1)


class Policy(ABC):
    """A routing rule for one instance, which can stand in for a Stable-Baselines3 model.

    `make_policy` builds one. An index policy also has `indices`, where `indices[k][i]` is the index
    of node k + 1 when it holds i jobs. With classes or regimes that is `indices[k][z, j, i]`, in
    the regime z and for the class j.

    Args:
        name: What tables call the policy.
        instance: The instance that it is made for.
        seed: The seed of the random choices that `predict` makes.

    Examples:
        >>> from cloudroute_baselines import make_policy
        >>> policy = make_policy("jsq", "tiny")
        >>> policy.probabilities([[1, 1], [3, 0]]).tolist()
        [[0.0, 0.5, 0.5], [0.0, 0.0, 1.0]]
        >>> int(policy.predict([3, 0])[0])
        2
    """

    def __init__(self, name: str, instance: Instance, seed: int | None = None) -> None:
        self.name = name
        self.instance = instance
        self._seed = seed
        self._rng: np.random.Generator | None = None

    def __repr__(self) -> str:
        return f"<policy {self.name!r} for {self.instance.name or 'an instance'}>"

    @abstractmethod
    def _probabilities(self, states: Ints) -> Floats:
        """`probabilities` for a batch of states that are known to be valid."""

    def probabilities(self, states: ArrayLike) -> Floats:
        """The chance of each action: (batch, n + 1) for a batch, (n + 1,) for one state."""
        counts = checked_states(self.instance, states, "observation")
        result = self._probabilities(np.atleast_2d(counts))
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


class StaticPolicy(Policy):
    """Draws each action with fixed `shares`, which may go by regime and class."""

    def __init__(self, name: str, instance: Instance, weights: Floats, seed: int | None) -> None:
        super().__init__(name, instance, seed)
        self.shares = weights / weights.sum(axis=-1, keepdims=True)

    def _probabilities(self, states: Ints) -> Floats:
        return self._by_context()[contexts_of(self.instance, states)]

    def _by_context(self) -> Floats:
        count = self.shares.shape[-1]
        return np.broadcast_to(self.shares, (*context_shape(self.instance), count)).reshape(
            -1, count
        )


class TablePolicy(Policy):
    """Looks the action up in `actions`, by state number."""

    def __init__(self, name: str, instance: Instance, actions: Ints) -> None:
        super().__init__(name, instance)
        self.actions = actions
        self._strides = state_strides(instance)

    def _probabilities(self, states: Ints) -> Floats:
        return np.eye(len(self.instance.nodes) + 1)[self.actions[states @ self._strides]]
