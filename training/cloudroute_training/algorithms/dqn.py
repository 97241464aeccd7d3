"""Stable-Baselines3's DQN with a dueling network and double Q(λ) targets."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.utils import FloatSchedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from cloudroute_env.support import Array, Floats32, kernel
from cloudroute_training.envs.distinct_states import once_per_state

from .features import Ceilings

_ADVANTAGE_SCALE = 0.3
_USUAL_EXPLORATION = 0.1


class DuelingNetwork(QNetwork):
    """Q(x, a) = V(x) + A(x, a) − the mean of A under ε-greedy play, from two separate MLPs.

    Values differ between states by hundreds of times what they differ between actions, and one
    network for both would lose the smaller differences, which are the ones that decide.
    Centring A on the actions that are played keeps errors in V from leaking into it.

    An agent that explores by `shares` never plays what the ceilings rule out, and so learns nothing
    of those actions. They are then left out of the mean, and Q starts out nearly flat.
    """

    shares = None  # A pickle may lack it.
    takes_raw_observations = True  # So it can be scored without its model.

    def __init__(
        self,
        value_scale: float,
        ceilings: list[Any] | None = None,
        shares: list[float] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.ceilings = Ceilings(ceilings) if ceilings else None
        self.value_scale, self.shares = value_scale, shares
        layers = create_mlp(self.features_dim, 1, self.net_arch, self.activation_fn)
        self.value_net = nn.Sequential(*layers)
        for head in (self.q_net[-1], self.value_net[-1]) if shares else ():
            weight, bias = head.parameters()
            weight.data *= 0.01
            bias.data *= 0

    def _heads(self, observations: Tensor) -> Tensor:
        features = self.features_extractor(observations)
        advantages = _ADVANTAGE_SCALE * self.q_net(features).T.contiguous()
        if self.shares and self.ceilings is not None:
            penalties = self.ceilings(observations).T.contiguous()
            best, is_open = (advantages + penalties).amax(dim=0), (penalties == 0).float()
            mean = (advantages * is_open).sum(dim=0) / is_open.sum(dim=0)
        else:
            best, mean = advantages.amax(dim=0), advantages.mean(dim=0)
        usual = torch.lerp(best, mean, _USUAL_EXPLORATION)
        return (self.value_scale * self.value_net(features).T + (advantages - usual)).T

    def state_values(self, observations: Tensor) -> Tensor:
        return self.value_scale * self.value_net(self.features_extractor(observations))

    def action_values(self, observations: Tensor) -> Tensor:
        return once_per_state(self._heads, observations)

    def allowed(self, values: Tensor, observations: Tensor) -> Tensor:
        """`values`, lowered for the actions that the ceilings rule out."""
        return values if self.ceilings is None else values + self.ceilings(observations)

    def forward(self, obs: Any) -> Tensor:
        return once_per_state(lambda states: self.allowed(self._heads(states), states), obs)


class DuelingPolicy(DQNPolicy):
    _shares = None  # A pickle may lack it.
    takes_raw_observations = True  # So it can be scored without its model.

    def __init__(
        self,
        *args: Any,
        value_scale: float = 1.0,
        ceilings: list[Any] | None = None,
        shares: list[float] | None = None,
        **kwargs: Any,
    ) -> None:
        self.value_scale, self._limits, self._shares = value_scale, ceilings, shares
        super().__init__(*args, **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {
            "value_scale": self.value_scale,
            "ceilings": self._limits,
            "shares": self._shares,
        }

    def make_q_net(self) -> QNetwork:
        arguments = self._update_features_extractor(self.net_args, features_extractor=None)
        return DuelingNetwork(self.value_scale, self._limits, self._shares, **arguments).to(
            self.device
        )


@kernel
def _lambda_returns(
    rewards: Floats32,
    taken: Floats32,
    following: Floats32,
    ends: Floats32,
    gamma: float,
    trace: float,
) -> Floats32:
    """Q(λ) targets for consecutive steps (Harutyunyan et al., 2016). Arrays are (steps, envs).

    G_t = r_t + γ·(V(x_t+1) + λ·(G_t+1 − Q(x_t+1, a_t+1))). Taking Q of the action that was really
    played out again keeps the cost of exploring out of the target.
    """
    returns = np.empty_like(rewards)
    ahead = np.zeros(rewards.shape[1])
    for t in range(len(rewards) - 1, -1, -1):
        for e in range(len(ahead)):
            correction = trace * ahead[e] * (1 - ends[t, e])
            returns[t, e] = rewards[t, e] + gamma * (following[t, e] + correction)
            ahead[e] = returns[t, e] - taken[t, e]
    return returns


class RoutingDQN(DQN):
    """DQN that replays stretches of `trace_length` steps, with double Q(λ) targets.

    `trace_decay` is λ, a number or a schedule; 0 gives one-step targets. A job's effect on others
    lasts for hundreds of steps, more than one-step targets carry back within a run.

    `centring` takes the batch's mean out of the errors. The greedy policy earns more than the
    exploring one whose mean reward was subtracted, and the values would otherwise keep rising.

    `gap_increase` is the α of advantage learning (Baird, 1999; Bellemare et al., 2016). An action's
    reward is lowered by α times how far its value is behind the best, up to `gap_limit`. The best
    action and its value stay as they are, and small gaps grow by the factor 1 / (1 − α).
    """

    q_net: DuelingNetwork
    q_net_target: DuelingNetwork

    def __init__(
        self,
        *args: Any,
        trace_decay: float | Schedule = 0.0,
        trace_length: int = 32,
        centring: bool = False,
        gap_increase: float = 0.0,
        gap_limit: float = 1.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self.gap_increase, self.gap_limit = gap_increase, gap_limit
        self.trace_decay, self.trace_length, self.centring = trace_decay, trace_length, centring

    def estimated_action_values(self, observations: Tensor) -> Tensor:
        """For `diagnose`: with the gaps as they were before widening, and −∞ above the ceilings."""
        values = self.q_net.action_values(observations.float())
        is_open = self.q_net.allowed(values, observations) == values
        behind = values.where(is_open, -torch.inf).amax(dim=1, keepdim=True) - values
        widening = self.gap_increase * behind.clamp(max=self.gap_limit)
        return (values + widening).where(is_open, -torch.inf)

    def _sample_action(
        self, learning_starts: int, action_noise: Any = None, n_envs: int = 1
    ) -> tuple[Array, Array]:
        """ε-greedy with a random draw per environment, where the parent draws one for them all."""
        rng = self.action_space.np_random
        with torch.no_grad():
            values = self.q_net(torch.as_tensor(self._last_obs, device=self.device))
        actions = values.cpu().numpy().argmax(axis=1)
        rate = 1.0 if self.num_timesteps < learning_starts else self.exploration_rate
        explore = rng.random(n_envs) < rate
        if self.q_net.shares is None:
            actions[explore] = rng.integers(values.shape[1], size=explore.sum())
        elif explore.any():
            actions[explore] = self._by_shares(self._last_obs[explore])  # type: ignore[index]
        return actions, actions

    def _by_shares(self, seen: Array) -> Array:
        """Draw from the actions that the ceilings leave. Equal chances would swamp a slow node."""
        logs = torch.tensor(self.q_net.shares, device=self.device).clamp(min=1e-6).log()
        logs = self.q_net.allowed(logs.expand(len(seen), -1), torch.as_tensor(seen).to(logs))
        return (logs.cpu().numpy() + self.action_space.np_random.gumbel(size=logs.shape)).argmax(1)

    def _stretches(self, batch_size: int) -> list[Array]:
        """Observations, next observations, actions, rewards, ends and time-outs, (steps, envs)."""
        buffer, rng = self.replay_buffer, self.action_space.np_random
        assert buffer is not None
        length = min(self.trace_length, buffer.size())
        count = max(batch_size // length, 1)
        # Neighbouring environments are independent but share cache lines, so take a few together.
        group, place = np.divmod(np.arange(count), min(max(count // 16, 1), buffer.n_envs))
        starts = rng.integers(buffer.size() - length + 1, size=count) + buffer.full * buffer.pos
        steps = (starts[group] + np.arange(length)[:, None]) % buffer.buffer_size
        envs = (rng.integers(buffer.n_envs, size=count)[group] + place) % buffer.n_envs
        cells = steps * buffer.n_envs + envs
        fields = (buffer.observations, buffer.next_observations, buffer.actions, buffer.rewards)
        return [
            field.reshape(-1, *field.shape[2:]).take(cells, axis=0)
            for field in (*fields, buffer.dones, buffer.timeouts)
        ]

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        self.policy.set_training_mode(True)
        self._update_learning_rate(self.policy.optimizer)
        trace = FloatSchedule(self.trace_decay)(self._current_progress_remaining)
        for _ in range(gradient_steps):
            seen, after, actions, rewards, ends, timeouts = self._stretches(batch_size)
            size = rewards.size
            both = torch.as_tensor(np.concatenate([seen, after]), device=self.device).flatten(0, 1)
            online = self.q_net.action_values(both).T
            allowed = self.q_net.allowed(online[:, size:].detach().T, both[size:])
            greedy = allowed.cpu().numpy().argmax(axis=1)
            chosen = torch.as_tensor(np.append(actions, greedy), device=self.device)[None]
            with torch.no_grad():
                target = self.q_net_target.action_values(both).T
            taken, following = target.gather(0, chosen).cpu().numpy().reshape(2, *rewards.shape)
            if self.gap_increase:
                best = self.q_net.allowed(target[:, :size].T, both[:size]).T.amax(dim=0)
                behind = best.cpu().numpy().reshape(taken.shape) - taken
                rewards -= self.gap_increase * behind.clip(0, self.gap_limit)
            following *= 1 - ends * (1 - timeouts)
            returns = _lambda_returns(rewards, taken, following, ends, self.gamma, trace)
            errors = online.gather(0, chosen[:, :size]).view(returns.shape)
            errors = errors - torch.as_tensor(returns, device=self.device)
            # Squared error: the noise is skewed, and Huber's loss would miss its mean.
            loss = (errors - errors.mean() if self.centring else errors).square().mean()
            self.policy.optimizer.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(self.q_net.parameters(), self.max_grad_norm)
            self.policy.optimizer.step()
            self.logger.record_mean("train/loss", loss.item())
        self._n_updates += gradient_steps
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
