import numpy as np


def value_iteration(P: np.ndarray, r: np.ndarray, rounds: int) -> tuple[np.ndarray, ...]:
    """Return h[x] after so many rounds, and the lower[n] and upper[n] bound from each round."""
    h, lower, upper = np.zeros(r.shape[1]), [], []
    for _ in range(rounds):
        new = (r + P @ h).max(axis=0)
        lower.append((new - h).min())
        upper.append((new - h).max())
        h = new - new[0]
    return h, np.array(lower), np.array(upper)
