import numpy as np


def td_zero(
    states: np.ndarray, rewards: np.ndarray, count: int, discount: float, step: float
) -> np.ndarray:
    """Return V[x] after one pass. There is one more state than there are rewards."""
    V = np.zeros(count)
    for t, reward in enumerate(rewards):
        x, y = states[t], states[t + 1]
        V[x] += step * (reward + discount * V[y] - V[x])
    return V
