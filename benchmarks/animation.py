"""Draw the README's animation: the PI policy on base1-dbs."""

from pathlib import Path

import gymnasium as gym
from PIL import Image

from cloudroute_baselines import make_policy

if __name__ == "__main__":
    env, policy = (
        gym.make("CloudRoute-v0", render_mode="rgb_array"),
        make_policy("pi", "base1-dbs", seed=0),
    )
    observation, _ = env.reset(seed=0)
    frames = []
    for step in range(200):
        observation = env.step(policy.predict(observation)[0])[0]
        if step >= 100:
            frames.append(Image.fromarray(env.render()).quantize(48))
    target = Path(__file__).parents[1] / "docs" / "images" / "routing.gif"
    frames[0].save(
        target, save_all=True, append_images=frames[1:], duration=160, loop=0, optimize=True
    )
