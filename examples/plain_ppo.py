"""PPO as one plain PyTorch loop, in the manner of CleanRL, with its regret shown as it learns."""

import argparse

import gymnasium as gym
import torch
from torch import nn
from torch.distributions import Categorical

from cloudroute_baselines import evaluate, track_regret

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--instance", default="tiny")
parser.add_argument("--steps", type=int, default=1_000_000)
args = parser.parse_args()

COPIES, LENGTH, GAMMA, LAMBDA, CLIP = 128, 32, 0.99, 0.9, 0.2
torch.manual_seed(0)

# The task goes on for ever, so there is no time limit and the loop needs no resets.
envs = gym.make_vec("CloudRoute-v0", COPIES, instance=args.instance, max_episode_steps=-1)
envs = track_regret(envs)
capacities = torch.tensor(envs.single_observation_space.high)


def network(outputs: int) -> nn.Module:
    hidden = [nn.Linear(len(capacities), 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh()]
    return nn.Sequential(*hidden, nn.Linear(64, outputs))


def scaled(observations: object) -> torch.Tensor:
    return 4 * torch.as_tensor(observations) / capacities - 1


actor, critic = network(len(capacities) + 1), network(1)
optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()])
observations, _ = envs.reset(seed=0)
updates = max(args.steps // (COPIES * LENGTH), 1)

for update in range(updates):
    optimizer.param_groups[0]["lr"] = 3e-3 * (1 - update / updates)

    # Play.
    seen = torch.empty(LENGTH + 1, COPIES, len(capacities))
    actions = torch.empty(LENGTH, COPIES, dtype=torch.long)
    rewards, regret = torch.empty(LENGTH, COPIES), 0.0
    with torch.no_grad():
        for t in range(LENGTH):
            seen[t] = scaled(observations)
            actions[t] = Categorical(logits=actor(seen[t])).sample()
            observations, reward, _, _, infos = envs.step(actions[t].numpy())
            rewards[t] = torch.as_tensor(reward)
            regret += infos["regret"].mean() / LENGTH
        seen[-1] = scaled(observations)
        old_logs = Categorical(logits=actor(seen[:-1])).log_prob(actions)
        values = critic(seen).squeeze(-1)

    # Estimate the advantages. Taking the mean reward out keeps the values small.
    advantages = rewards - rewards.mean() + GAMMA * values[1:] - values[:-1]
    for t in reversed(range(LENGTH - 1)):
        advantages[t] += GAMMA * LAMBDA * advantages[t + 1]
    returns = advantages + values[:-1]
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

    # Learn, on a few time steps of all copies at a time.
    for _ in range(4):
        for times in torch.randperm(LENGTH).split(4):
            policy = Categorical(logits=actor(seen[times]))
            ratios = (policy.log_prob(actions[times]) - old_logs[times]).exp()
            gains = advantages[times]
            objective = torch.minimum(ratios * gains, ratios.clamp(1 - CLIP, 1 + CLIP) * gains)
            errors = critic(seen[times]).squeeze(-1) - returns[times]
            loss = errors.square().mean() - objective.mean() - 0.01 * policy.entropy().mean()
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()

    if update % 20 == 0:
        print(f"{update * COPIES * LENGTH:>10,} steps: regret per job {regret:.4f}")

# The function that is scored must treat an observation as the training loop did.
result = evaluate(args.instance, lambda batch: actor(scaled(batch)).argmax(dim=1))
print(f"Exact gap to the optimum: {result.gap_percent:.3f}%")
