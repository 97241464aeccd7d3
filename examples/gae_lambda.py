"""The bias and the variance of generalised advantage estimation (GAE), exactly, against its λ.

Usage: python examples/gae_lambda.py. The critic is the exact one with its differences between
states halved, as it might be early in training.
"""

import gymnasium as gym
import numpy as np

from cloudroute_baselines import check_advantages, check_gradient, policy_values
from cloudroute_env import FiniteMDP

INSTANCE, DISCOUNT, COPIES, STEPS, LOOKAHEAD = "tiny", 0.95, 2000, 200, 150
mdp, rng = FiniteMDP(INSTANCE), np.random.default_rng(0)
policy = np.tile([0.1, 0.5, 0.4], (mdp.num_states, 1))


def agent(seen):
    return policy[mdp.state_number(seen)]


exact = policy_values(INSTANCE, agent, discount=DISCOUNT, reward="realized")
critic = (exact.state_values + exact.occupancy @ exact.state_values) / 2

options = {"instance": INSTANCE, "reward": "realized", "max_episode_steps": -1}
envs = gym.make_vec("CloudRoute-v0", COPIES, **options)
seen, steps = envs.reset(seed=0)[0], []
for _ in range(2 * LOOKAHEAD + STEPS):
    action = rng.multinomial(1, agent(seen)).argmax(axis=1)
    after, reward, *_ = envs.step(action)
    x, y = mdp.state_number(seen), mdp.state_number(after)
    steps.append((x, action, reward + DISCOUNT * critic[y] - critic[x]))
    seen = after
states, actions, td_errors = np.transpose(steps, (1, 2, 0))  # Each is (environments, steps).
kept = slice(LOOKAHEAD, LOOKAHEAD + STEPS)  # The systems have filled, and their future is known.
states, actions = states[:, kept].astype(int), actions[:, kept].astype(int)


def gae(decay):
    advantages = td_errors.copy()
    for t in reversed(range(advantages.shape[1] - 1)):
        advantages[:, t] += DISCOUNT * decay * advantages[:, t + 1]
    return advantages[:, kept]


def gradient(rows, advantages):
    """The mean of ∇log π(a | x)·A over some environments, in a logit for each state and action."""
    sums = np.zeros_like(policy)
    np.add.at(sums, (states[rows], actions[rows]), advantages[rows])
    return (sums - sums.sum(axis=1, keepdims=True) * policy).ravel() / states[rows].size


print("              advantages          gradients from 2,000 steps")
print("   λ   action bias  variance      bias  variance    cosine")
for decay in (0, 0.5, 0.8, 0.9, 0.95, 1):
    estimates, criterion = gae(decay), {"discount": DISCOUNT, "reward": "realized"}
    one = check_advantages(INSTANCE, agent, mdp.states[states], actions, estimates, **criterion)
    gradients = [gradient(rows, estimates) for rows in np.arange(COPIES).reshape(-1, 10)]
    other = check_gradient(INSTANCE, agent, gradients, **criterion)
    figures = one.action_bias, one.variance, other.bias, other.variance, other.cosine
    print(f"{decay:4}    " + "".join(f"{figure:10.3f}" for figure in figures))
