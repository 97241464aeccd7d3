"""Plant six common faults in a small agent, one at a time, and see what `diagnose` says.

Usage: python examples/planted_faults.py [INSTANCE]. The agent is DQN with a table in place of the
network. It replays all its steps, and fits the table to its targets exactly.
"""

import sys

import gymnasium as gym
import numpy as np
from scipy.sparse import csr_array

from cloudroute_baselines import diagnose
from cloudroute_env import FiniteMDP

SOUND = {
    "discount": 0.999,
    "final_epsilon": 0.0,
    "time_limit": 500,
    "bootstraps": True,
    "reward_lag": 0,
    "target_updates": 5000,
    "start": "random",
}
FAULTS = {
    "none": {},
    "a short discount": {"discount": 0.7},
    "too much exploration": {"final_epsilon": 0.3},
    "no bootstrapping at the time limit": {"time_limit": 8, "bootstraps": False},
    "a reward that is off by one step": {"reward_lag": 1},
    "a stale target network": {"target_updates": 5},
    "too few states visited": {"time_limit": 3, "start": "empty"},
}
COPIES, ROUNDS, STEPS, EPSILON = 1000, 5, 500, 0.3


def learn(instance, discount, time_limit, bootstraps, reward_lag, target_updates, start, seed=0):
    """Return the action values, and how often each state was met."""
    mdp, rng = FiniteMDP(instance), np.random.default_rng(seed)
    options = {"start": start, "max_episode_steps": time_limit, "autoreset_mode": "SameStep"}
    envs = gym.make_vec("CloudRoute-v0", COPIES, instance=instance, **options)
    shape, pairs = (mdp.num_states, mdp.num_actions), mdp.num_states * mdp.num_actions
    q, counts, earned = np.zeros(shape), np.zeros(pairs), np.zeros(pairs)
    moves, states = csr_array((pairs, mdp.num_states)), mdp.state_number(envs.reset(seed=seed)[0])
    for done in range(ROUNDS):
        steps, best = [], q.argmax(axis=1)
        for _ in range(STEPS):
            explores = rng.random(COPIES) < (EPSILON if done else 1)
            actions = np.where(explores, rng.integers(shape[1], size=COPIES), best[states])
            seen, rewards, _, ended, infos = envs.step(actions)
            last = np.stack(infos["final_obs"]) if ended.all() else seen
            goes_on = bootstraps | ~ended
            steps.append((states * shape[1] + actions, rewards, mdp.state_number(last), goes_on))
            states = mdp.state_number(seen)
        taken, rewards, after, goes_on = map(np.concatenate, zip(*steps, strict=True))
        counts += np.bincount(taken, minlength=pairs)
        earned += np.bincount(taken, np.roll(rewards, reward_lag * COPIES), pairs)
        moves += csr_array((1.0 * goes_on, (taken, after)), moves.shape)
        for _ in range(target_updates // ROUNDS):
            q = ((earned + discount * moves @ q.max(axis=1)) / counts.clip(1)).reshape(shape)
    return q, counts.reshape(shape).sum(axis=1)


def diagnosed(instance, final_epsilon, **settings):
    mdp, (q, visits) = FiniteMDP(instance), learn(instance, **settings)
    greedy = np.eye(mdp.num_actions)[q.argmax(axis=1)]
    chances = (1 - final_epsilon) * greedy + final_epsilon / mdp.num_actions
    return diagnose(
        instance,
        lambda seen: chances[mdp.state_number(seen)],
        critic=lambda seen: q[mdp.state_number(seen)],
        visits=visits,
        **{name: settings[name] for name in ("discount", "time_limit", "target_updates")},
    )


if __name__ == "__main__":
    for fault, changes in FAULTS.items():
        found = diagnosed(sys.argv[1] if sys.argv[1:] else "tiny", **SOUND | changes)
        print(f"With {fault}:" if changes else "With no fault:")
        print("   ", next(iter(found.findings.values())))
