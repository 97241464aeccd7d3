import numpy as np


def improvement_index(L: np.ndarray, D: np.ndarray, rate: float, count: int) -> np.ndarray:
    """Return the first `count` values of the policy-improvement index."""
    weights = np.cumprod(np.append(1, rate / D[1:]))
    mean_loss = weights @ L / weights.sum()
    index = [0.0]
    for i in range(count):
        index.append((mean_loss - L[i] + D[i] * index[-1]) / rate)
    return np.array(index[1:])
