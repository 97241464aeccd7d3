import numpy as np


def log_gradient(weights: np.ndarray, features: np.ndarray, action: int) -> tuple[np.ndarray, ...]:
    """Return the chance[a] of each action, and the gradient[f, a] of the log chance of `action`."""
    preferences = features @ weights
    chances = np.exp(preferences - preferences.max())
    chances /= chances.sum()
    return chances, np.outer(features, np.eye(len(chances))[action] - chances)
