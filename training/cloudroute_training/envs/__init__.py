"""What our agents learn in.

This folder offers a native `VecEnv`, the simulators with their aids to learning, the statistics of
a well-run system, and the environment that counts an agent's steps on a track.
"""
