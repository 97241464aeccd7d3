import numpy as np


def policy_iteration(P: np.ndarray, r: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the optimal gain, and the bias h[x] with h[0] = 0."""
    every = np.arange(r.shape[1])
    policy = np.zeros(len(every), int)
    for _ in range(100):
        equations = np.eye(len(every)) - P[policy, every]
        equations[:, 0] = 1
        h = np.linalg.solve(equations, r[policy, every])
        gain, h[0] = h[0], 0
        q = r + P @ h
        is_better = q.max(axis=0) > q[policy, every] + 1e-12
        if not is_better.any():
            break
        policy = np.where(is_better, q.argmax(axis=0), policy)
    return gain, h
