import numpy as np
from scipy.optimize import linprog


def linear_program(P: np.ndarray, r: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the optimal gain, and the share p[x] of the ticks that are spent in each state."""
    count = r.shape[1]
    balance = np.hstack([np.eye(count) - matrix.T for matrix in P])
    equations = np.vstack([balance, np.ones(r.size)])
    result = linprog(-r.ravel(), A_eq=equations, b_eq=[0] * count + [1])
    return r.ravel() @ result.x, result.x.reshape(r.shape).sum(axis=0)
