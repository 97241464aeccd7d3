import numpy as np


def index_policy(first: np.ndarray, second: np.ndarray, cost: float) -> np.ndarray:
    """Return the action[x] in each state, from the indices of the two nodes."""
    actions = []
    for one in [*first, np.inf]:
        for other in [*second, np.inf]:
            actions.append(np.argmin([cost, one, other]))
    return np.array(actions)
