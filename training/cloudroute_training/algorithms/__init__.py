"""Every learner, under its usual name.

PPO and DQN build on Stable-Baselines3. The others are functions such as a user would enter on a
track, and the defaults of their settings come from benchmarks/tune.py.
"""
