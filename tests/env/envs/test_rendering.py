import gymnasium as gym
import numpy as np
import pytest
from PIL import ImageColor

from cloudroute_env import Instance, Node, load_instance, make_fleet
from cloudroute_env.support import palette
from support import ID


def test_text_rendering_shows_servers_queue_route_and_profit():
    env = gym.make(ID, instance="tiny", reward="realized", render_mode="ansi")
    env.reset(seed=0, options={"state": [6, 1]})
    assert "1/1 [#]  ooooo 5 waiting (full)\n  node 2  1/2 [#.]\n" in env.render()
    rewards = [env.step(1)[1]]
    assert "outsourced, as node 1 was full" in env.render()
    rewards += [env.step(action)[1] for action in [1, 0, 1, 2] * 10]
    assert f"profit per job {np.mean(rewards):.3f}" in env.render()
    assert "> node 2" in env.render()


@pytest.mark.parametrize(
    "instance", ["tiny", make_fleet(20), make_fleet(100), Instance(9, 1, 1, "des", [Node(3000, 1)])]
)
def test_frames_keep_their_size_and_show_the_load(instance):
    env, blue = (
        gym.make(ID, instance=instance, render_mode="rgb_array"),
        ImageColor.getrgb(palette.BLUE),
    )
    frames = []
    for share in (0, 1):
        env.reset(options={"state": share * np.array(load_instance(instance).capacities)})
        frames.append(env.render())
    assert frames[0].shape == frames[1].shape
    empty, full = ((frame == blue).all(axis=2).sum() for frame in frames)
    assert full > empty + 500


def test_the_human_mode_prints_every_step(capsys):
    env = gym.make(ID, render_mode="human")
    env.reset(seed=0)
    env.step(0)
    assert capsys.readouterr().out.count("node 3") == 2


def test_record_video(tmp_path):
    with gym.wrappers.RecordVideo(
        gym.make(ID, render_mode="rgb_array"), str(tmp_path / "v")
    ) as env:
        env.reset(seed=0)
        for action in [1, 2, 3] * 3:
            env.step(action)
    assert next((tmp_path / "v").glob("*.mp4")).stat().st_size > 2000
