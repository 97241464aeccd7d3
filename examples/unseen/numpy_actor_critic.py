"""A linear actor-critic for the average reward, in plain NumPy, enters the unseen track.

cloudroute benchmark --track unseen --quick --agents examples/unseen/numpy_actor_critic.py:learn

The method is in Sutton and Barto, Reinforcement Learning, second edition, section 13.6.
"""

from collections.abc import Callable

import gymnasium as gym
import numpy as np

SYSTEMS = 16
ACTOR_STEP, CRITIC_STEP, MEAN_STEP, TRACE_DECAY = 0.05, 0.02, 0.01, 0.9


def learn(env: gym.Env, seed: int) -> Callable[[np.ndarray], np.ndarray]:
    rng, highest, count = (
        np.random.default_rng(seed),
        env.observation_space.high,
        env.action_space.n,
    )

    def features(observations: np.ndarray) -> np.ndarray:
        """A constant, and how far each entry is past 0, 1/8, 1/4 and 1/2 of its highest value."""
        ramps = [np.clip(8 * observations / highest - start, 0, 2) / 2 for start in (0, 1, 2, 4)]
        return np.hstack([np.ones((len(observations), 1)), *ramps])

    envs = env.vector(SYSTEMS, max_episode_steps=None)
    now = features(envs.reset()[0])
    actor, critic, mean = np.zeros((now.shape[1], count)), np.zeros(now.shape[1]), 0.0
    actor_traces, critic_traces = np.zeros((SYSTEMS, *actor.shape)), np.zeros(now.shape)
    while env.steps_left >= SYSTEMS:
        preferences = now @ actor
        chances = np.exp(preferences - preferences.max(axis=1, keepdims=True))
        chances /= chances.sum(axis=1, keepdims=True)
        actions = (preferences + rng.gumbel(size=chances.shape)).argmax(axis=1)
        observations, rewards, *_ = envs.step(actions)
        then = features(observations)

        errors = rewards - mean + (then - now) @ critic
        gradients = now[:, :, None] * (np.eye(count)[actions] - chances)[:, None, :]
        actor_traces = TRACE_DECAY * actor_traces + gradients
        critic_traces = TRACE_DECAY * critic_traces + now
        actor += ACTOR_STEP * np.tensordot(errors, actor_traces, 1) / SYSTEMS
        critic += CRITIC_STEP * errors @ critic_traces / SYSTEMS
        mean += MEAN_STEP * errors.mean()
        now = then
    return lambda observations: (features(observations) @ actor).argmax(axis=1)
