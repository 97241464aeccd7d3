"""What our agents learn in: a native `VecEnv`, aids to learning, and a track's budget of steps."""
