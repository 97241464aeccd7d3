import numpy as np


def contraction(
    P: np.ndarray, r: np.ndarray, discount: float, rounds: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return V[x] after so many rounds, the change[n] in each round, and the bound on the error."""
    V, changes = np.zeros(r.shape[1]), []
    for _ in range(rounds):
        new = (r + discount * P @ V).max(axis=0)
        changes.append(abs(new - V).max())
        V = new
    return V, np.array(changes), changes[-1] * discount / (1 - discount)
