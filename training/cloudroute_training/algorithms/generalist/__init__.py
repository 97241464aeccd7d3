"""Training the generalist's network: by imitating the oracle, or by PPO with no labels."""
