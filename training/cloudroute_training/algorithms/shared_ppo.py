"""PPO with one network for every node, so that one set of weights fits a fleet of any size."""

import copy
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import require_plain
from cloudroute_env.model.spaces import checked_states
from cloudroute_env.support import Array, Floats32
from cloudroute_training.envs.fleets import FEATURES, OPEN, PRESENT, FleetView

from .ppo import RoutingPolicy

_NEVER = -1e4  # A logit.


class SharedPolicy(RoutingPolicy):
    """Gives each node a score, which picks among nodes, and a logit for admitting the job.

    The two choices are kept apart: in one softmax, outsourcing would lose to the sheer number of
    nodes. The critic pools a second shared network over the nodes.
    """

    def _build(self, lr_schedule: Schedule) -> None:
        widths, activation = list(self.net_arch), self.activation_fn
        self.scorer = nn.Sequential(*create_mlp(FEATURES, 2, widths, activation))  # type: ignore[arg-type]
        self.encoder = nn.Sequential(nn.Linear(FEATURES, 32), activation())
        self.critic = nn.Sequential(*create_mlp(32 + FEATURES + 1, 1, [64, 64], activation))
        self.optimizer = self.optimizer_class(
            self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs
        )  # type: ignore[call-arg]

    def log_probabilities(self, features: Tensor) -> Tensor:
        """(batch, nodes + 1), from features of shape (batch, nodes, FEATURES)."""
        scores, admission_logits = self.scorer(features).unbind(dim=2)
        closed = _NEVER * (1 - features[..., OPEN])
        among_nodes = (3 * scores + closed).T.contiguous().log_softmax(dim=0)
        keep = (among_nodes.exp() * (3 * admission_logits + closed).T).sum(dim=0, keepdim=True)
        chances = nn.functional.logsigmoid
        return torch.cat([chances(-keep), chances(keep) + among_nodes]).T

    def _logits_and_values(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        present = observations[..., PRESENT, None]
        size = present.sum(dim=1)
        encoded = (self.encoder(observations) * present).sum(dim=1) / size
        pooled = torch.cat([encoded, observations.sum(dim=1) / size, size.log() - 2], dim=1)
        values = self.value_scale * size.sqrt() * self.critic(pooled)
        return self.log_probabilities(observations), values

    def predict_values(self, obs: Any) -> Tensor:
        return self._logits_and_values(obs.float())[1]

    def _action_logits(self, observations: Tensor) -> Tensor:
        return self.log_probabilities(observations)

    def _batch_heads(self, observations: Tensor) -> Tensor:
        return self._heads(observations.float())  # Hardly any two observations are alike.


class SharedPPO(PPO):
    """`predict` takes the raw observations of `instance`; `for_instance` chooses another."""

    policy: SharedPolicy
    has_ceilings = False  # Whether it keeps to those of each instance's `SystemStatistics`.

    def use(self, instance: InstanceLike) -> None:
        self.instance = load_instance(instance)
        require_plain(
            self.instance, "the shared agent", "it sees only the nodes; train one of its own"
        )
        self._view = FleetView(self.instance, self.has_ceilings)

    def for_instance(self, instance: InstanceLike) -> "SharedPPO":
        """The same weights, acting on `instance`."""
        twin = copy.copy(self)
        twin.use(instance)
        return twin

    def sampling_probabilities(self, observations: Any) -> Floats32:
        counts = np.atleast_2d(checked_states(self.instance, observations, "observation"))
        features = np.empty((*counts.shape, FEATURES), np.float32)
        self._view.write(np.ascontiguousarray(counts, np.int32), features)
        with torch.no_grad():
            logs = self.policy.log_probabilities(torch.as_tensor(features, device=self.device))
        return logs.exp().cpu().numpy()

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Array, Any]:
        chances = torch.from_numpy(self.sampling_probabilities(observation))
        actions = _likeliest(chances) if deterministic else torch.multinomial(chances, 1)
        return actions.numpy().reshape(np.shape(observation)[:-1]), state

    def best_actions(self, jobs: Tensor) -> Tensor:
        """What `predict` does if it is deterministic, in a form that can be exported."""
        return _likeliest(self.policy.log_probabilities(self._view.in_torch(jobs)).exp())


def _likeliest(chances: Tensor) -> Tensor:
    """Outsourcing if that is more likely than not, and otherwise the likeliest node."""
    return (chances[:, 0] <= 0.5).long() * (1 + chances[:, 1:].argmax(dim=1))
