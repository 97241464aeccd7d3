import numpy as np


def reinforce(
    weights: np.ndarray,
    features: np.ndarray,
    actions: np.ndarray,
    rewards: np.ndarray,
    discount: float,
    step: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the returns G[t] of one episode, and the weights[f, a] after one update."""
    returns, following = np.zeros(len(rewards)), 0.0
    for t in reversed(range(len(rewards))):
        returns[t] = following = rewards[t] + discount * following
    chances = np.exp(features @ weights)
    chances /= chances.sum(axis=1, keepdims=True)
    advantages = returns - returns.mean()
    directions = (np.eye(weights.shape[1])[actions] - chances) * advantages[:, None]
    return returns, weights + step * features.T @ directions / len(rewards)
