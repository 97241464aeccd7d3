from collections.abc import Callable
from typing import Any

import numpy as np

SYSTEMS, LENGTH, DISCOUNT, STEP = 32, 16, 0.9, 1.3
RIDGE, FADE = 0.05, 0.9


def learn(env: Any, seed: int) -> Callable[[np.ndarray], np.ndarray]:
    """Learn on `env`, and return a function from a batch of observations to their actions."""
    rng, count = np.random.default_rng(seed), env.action_space.n
    scale = np.sqrt(env.observation_space.high)

    def features(seen: np.ndarray) -> np.ndarray:
        ramps = [np.clip(seen / scale - start / 2, 0, 1) for start in range(4)]
        return np.hstack([np.ones((len(seen), 1)), *ramps])

    envs = env.vector(SYSTEMS, max_episode_steps=None)
    now = features(envs.reset()[0])
    size = now.shape[1]
    weights, mean = np.zeros((size, count)), None
    moments, products, values = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    while env.steps_left >= SYSTEMS * LENGTH:
        seen, directions, returns = [], [], np.zeros((LENGTH, SYSTEMS))
        for t in range(LENGTH):
            preferences = now @ weights
            chances = np.exp(preferences - preferences.max(axis=1, keepdims=True))
            actions = (preferences + rng.gumbel(size=chances.shape)).argmax(axis=1)
            observations, returns[t], *_ = envs.step(actions)
            seen.append(now)
            directions.append(np.eye(count)[actions] - chances / chances.sum(axis=1, keepdims=True))
            now = features(observations)

        # The rewards are centred, and the baseline stands in for those after the last step.
        mean = returns.mean() if mean is None else 0.7 * mean + 0.3 * returns.mean()
        following = now @ values
        for t in reversed(range(LENGTH)):
            returns[t] = following = returns[t] - mean + DISCOUNT * following
        rows, targets = np.concatenate(seen), returns.ravel()
        moments = FADE * moments + (1 - FADE) * rows.T @ rows / len(rows)
        products = FADE * products + (1 - FADE) * rows.T @ targets / len(rows)
        values = np.linalg.solve(moments + 1e-4 * np.eye(size), products)

        # The step is scaled to the noise and to the features, so that it suits every problem.
        advantages = targets - rows @ values
        gradient = rows.T @ (np.concatenate(directions) * advantages[:, None]) / len(rows)
        direction = np.linalg.solve(moments + RIDGE * np.eye(size), gradient)
        weights += STEP * direction / (advantages.std() + 1e-3)
    return lambda observations: (features(observations) @ weights).argmax(axis=1)
