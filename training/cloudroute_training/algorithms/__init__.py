"""What our agents add to Stable-Baselines3.

This folder offers the networks, the PPO and DQN variants, the agent that is shared between fleets,
the scales of a well-run system, ways to quieten the rewards, and the adapter that makes a
`VecEnv` of a native vector environment.
"""
