import numpy as np


def q_learning(
    states: np.ndarray,
    actions: np.ndarray,
    rewards: np.ndarray,
    count: int,
    discount: float,
    step: float,
) -> np.ndarray:
    """Return Q[x, a] after one pass of Q-learning."""
    Q = np.zeros((count, 3))
    for t, reward in enumerate(rewards):
        x, a, y = states[t], actions[t], states[t + 1]
        Q[x, a] += step * (reward + discount * Q[y].max() - Q[x, a])
    return Q
