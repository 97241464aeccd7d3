import numpy as np


def one_node(L: np.ndarray, D: np.ndarray, rate: float, n: int) -> tuple[np.ndarray, float, float]:
    """Return p[i], the mean loss rate and the rate of jobs taken, under the threshold n."""
    weights = np.cumprod(np.append(1, rate / D[1 : n + 1]))
    p = weights / weights.sum()
    return p, p @ L[: n + 1], rate * (1 - p[n])
