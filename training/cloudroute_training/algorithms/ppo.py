"""The policy and the buffer that the recipe gives to Stable-Baselines3's own PPO."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import RolloutBufferSamples
from torch import Tensor
from torch.distributions import Distribution

from cloudroute_training.envs.distinct_states import once_per_state

from .features import Ceilings


class RoutingPolicy(ActorCriticPolicy):
    """An actor-critic MLP that is quick on large batches.

    Its critic is scaled by `value_scale`. `ceilings` are the limits of `Ceilings`. With `shares`,
    it starts out by taking each action about that often, and with a critic that is nearly flat.
    """

    takes_raw_observations = True  # So it can be scored without its model.

    def __init__(
        self,
        *args: Any,
        value_scale: float = 1.0,
        ceilings: list[Any] | None = None,
        shares: list[float] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self.value_scale, self._limits = value_scale, ceilings
        self.ceilings = Ceilings(ceilings) if ceilings else None
        if shares:
            with torch.no_grad():
                cast(Tensor, self.action_net.bias)[:] = torch.tensor(shares).clamp(min=1e-6).log()
                self.value_net.weight *= 0.01

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"value_scale": self.value_scale, "ceilings": self._limits}
        return super()._get_constructor_parameters() | own

    def _logits(self, observations: Tensor, features: Tensor) -> Tensor:
        logits = self.action_net(self.mlp_extractor.forward_actor(features))
        return logits if self.ceilings is None else logits + self.ceilings(observations)

    def _values(self, features: Tensor) -> Tensor:
        return self.value_scale * self.value_net(self.mlp_extractor.forward_critic(features))

    def _logits_and_values(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        features = self.features_extractor(observations)
        return self._logits(observations, features), self._values(features)

    def _heads(self, observations: Tensor) -> Tensor:
        """A row per observation: the value, the entropy, and each action's log-probability."""
        logits, values = self._logits_and_values(observations)
        logs = logits.T.contiguous().log_softmax(dim=0)
        entropy = -(logs.exp() * logs).sum(dim=0, keepdim=True)
        return torch.cat([values.T, entropy, logs]).T

    def _batch_heads(self, observations: Tensor) -> Tensor:
        return once_per_state(self._heads, observations)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        heads = self._batch_heads(obs).T
        logs = heads[2:]
        if deterministic:
            actions = logs.argmax(dim=0)
        else:
            sums = logs.exp().cumsum(dim=0)
            actions = (torch.rand_like(sums[-1]) * sums[-1] >= sums[:-1]).sum(dim=0)
        return actions, heads[0, :, None], logs.gather(0, actions[None])[0]

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        values, entropy, logs = self._batch_heads(obs).T.split(
            [1, 1, int(self.action_space.n)]  # type: ignore[attr-defined]
        )
        return values.T, logs.gather(0, actions.long().view(1, -1))[0], entropy[0]

    def predict_values(self, obs: Any) -> Tensor:
        return self._values(self.features_extractor(obs.float()))

    def _action_logits(self, observations: Tensor) -> Tensor:
        return self._logits(observations, self.features_extractor(observations))

    def get_distribution(self, obs: Any) -> Any:
        return self.action_dist.proba_distribution(self._action_logits(obs.float()))

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        if deterministic:
            return self._action_logits(observation.float()).argmax(dim=1)
        return super()._predict(observation)


class StridedRolloutBuffer(RolloutBuffer):
    """Makes each minibatch from whole time steps, picked at random, instead of single samples.

    The environments are independent, so the batch is as varied, and it is copied in blocks.
    """

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        if batch_size is None or batch_size % self.n_envs:
            yield from super().get(batch_size)
            return
        order, width = np.random.permutation(self.buffer_size), batch_size // self.n_envs  # noqa: NPY002
        fields = (self.values, self.log_probs, self.advantages, self.returns)
        for start in range(0, self.buffer_size, width):
            steps = order[start : start + width]
            tables = [np.concatenate(field[steps]) for field in (self.observations, self.actions)]
            arrays = [*tables, *(field[steps].ravel() for field in fields)]
            yield RolloutBufferSamples(*(self.to_torch(array, copy=False) for array in arrays))


@contextmanager
def unchecked_distributions() -> Iterator[None]:
    """Leave out torch's checks of each distribution, which cost time."""
    checked = Distribution._validate_args
    Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        Distribution.set_default_validate_args(checked)
