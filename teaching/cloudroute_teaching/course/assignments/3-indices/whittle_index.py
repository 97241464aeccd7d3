import numpy as np


def whittle_index(L: np.ndarray, D: np.ndarray, rate: float, count: int) -> np.ndarray:
    """Return the first `count` values of Whittle's index."""
    weights = np.cumprod(np.append(1, rate / D[1 : count + 1]))
    totals = weights.cumsum()
    lost = (weights * L[: count + 1]).cumsum() / totals
    taken = rate * (1 - weights / totals)
    return np.diff(lost) / np.diff(taken)
