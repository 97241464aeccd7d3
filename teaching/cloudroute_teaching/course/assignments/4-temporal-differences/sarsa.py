import numpy as np


def sarsa(
    states: np.ndarray,
    actions: np.ndarray,
    rewards: np.ndarray,
    count: int,
    discount: float,
    step: float,
) -> np.ndarray:
    """Return Q[x, a] after one pass of SARSA."""
    Q = np.zeros((count, 3))
    for t, reward in enumerate(rewards):
        x, a, y = states[t], actions[t], states[t + 1]
        Q[x, a] += step * (reward + discount * Q[y, actions[t + 1]] - Q[x, a])
    return Q
