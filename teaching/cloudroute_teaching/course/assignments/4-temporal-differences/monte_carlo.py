import numpy as np


def monte_carlo(states: np.ndarray, rewards: np.ndarray, count: int, discount: float) -> np.ndarray:
    """Return V[x] by first-visit Monte Carlo. Each row of the arrays is an episode."""
    totals, visits = np.zeros(count), np.zeros(count)
    for visited, earned in zip(states, rewards, strict=True):
        following = 0.0
        for t in reversed(range(len(earned))):
            following = earned[t] + discount * following
            if visited[t] not in visited[:t]:
                totals[visited[t]] += following
                visits[visited[t]] += 1
    return totals / np.maximum(visits, 1)
