import numpy as np


def evaluate(P: np.ndarray, r: np.ndarray, policy: np.ndarray) -> tuple[np.ndarray, float]:
    """Return p[x] and the profit per job, if the state x gets the action `policy[x]`."""
    every = np.arange(len(policy))
    equations = P[policy, every].T - np.eye(len(policy))
    equations[0] = 1
    p = np.linalg.solve(equations, np.eye(len(policy))[0])
    return p, p @ r[policy, every]
