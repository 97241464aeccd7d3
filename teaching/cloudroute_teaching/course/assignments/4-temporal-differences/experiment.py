"""Hold your four functions against exact values: python experiment.py"""

import gymnasium as gym
import numpy as np
from monte_carlo import monte_carlo
from q_learning import q_learning
from sarsa import sarsa
from td_zero import td_zero

from cloudroute_baselines import evaluate
from cloudroute_env import FiniteMDP

DISCOUNT, STEP, EPISODE = 0.9, 0.05, 100
mdp, rng = FiniteMDP("tiny"), np.random.default_rng(0)
env = gym.make("CloudRoute-v0", instance="tiny", max_episode_steps=-1)
actions = rng.integers(3, size=200_001)
found = [env.reset(seed=0)[0], *(env.step(action)[0] for action in actions[:-1])]
states = mdp.state_number(np.array(found))
rewards = mdp.rewards[states, actions][:-1]

# From one job to the next, the state changes by the job's action and then by the departures.
ticks = np.array([matrix.toarray() for matrix in mdp.transitions])
share, same = mdp.instance.arrival_rate / mdp.tick_rate, np.eye(mdp.num_states)
joining = same + (ticks.mean(axis=0) - ticks[0]) / share
by_job = joining @ np.linalg.inv(same + (same - ticks[0]) / share)
exact = np.linalg.solve(same - DISCOUNT * by_job, mdp.rewards.mean(axis=1))
weights = np.bincount(states, minlength=mdp.num_states)

for jobs in (2000, 20_000, 200_000):
    visited, earned = (each[:jobs].reshape(-1, EPISODE) for each in (states, rewards))
    estimates = {
        "Monte Carlo": monte_carlo(visited, earned, mdp.num_states, DISCOUNT),
        "TD(0)": td_zero(states[: jobs + 1], rewards[:jobs], mdp.num_states, DISCOUNT, STEP),
    }
    for name, values in estimates.items():
        error = np.sqrt(np.average((values - exact) ** 2, weights=weights))
        print(f"{name}, {jobs:,} jobs: the typical error is {error:.3f}")

for learner in (sarsa, q_learning):
    best = learner(states, actions, rewards, mdp.num_states, DISCOUNT, STEP).argmax(axis=1)
    gap = evaluate("tiny", lambda seen, best=best: best[mdp.state_number(seen)]).gap_percent
    print(f"{learner.__name__}: the greedy policy is {gap:.2f}% below the optimum")
