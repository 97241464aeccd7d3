"""What a policy map shows, read back from its pixels and its legend."""

import numpy as np
import pytest
from matplotlib.colors import to_hex

from cloudroute_baselines import plots
from cloudroute_env import Instance, Node
from support import CASES


def legend_of(figure):
    legend = figure.legends[0]
    keys = zip(legend.legend_handles[:-1], legend.get_texts(), strict=False)
    return {text.get_text(): to_hex(key.get_facecolor()) for key, text in keys}


def colours(ax, across=None, up=None):
    """Those within two ranges of job counts."""
    pixels, (_, right, _, top) = ax.images[0].get_array(), ax.images[0].get_extent()
    for axis, span, end in ((0, up, top), (1, across, right)):
        if span:
            per_state = pixels.shape[axis] // round(end + 0.5)
            pixels = pixels.take(range(span[0] * per_state, (span[1] + 1) * per_state), axis)
    return set(map(to_hex, np.unique(np.asarray(pixels).reshape(-1, 3), axis=0)))


def test_idle_servers_of_one_speed_tie_everywhere():
    figure = plots.plot_policy(CASES / "two-sites.toml", "optimal")
    keys, (ax,) = legend_of(figure), figure.axes
    assert "a tie" in keys
    for x in range(0, 30, 6):
        for y in range(0, 96, 16):
            assert colours(ax, (x, x + 5), (y, y + 15)) == {keys["node 1"], keys["node 2"]}
    assert colours(ax, (40, 42), (0, 100)) == {keys["node 2"]}


def test_a_full_node_neither_ties_nor_takes_a_job():
    instance = Instance(9, 1, 0.3, "dbs", [Node(1, 3, 2), Node(1, 1, 2)])
    for policy in ("optimal", "bs", lambda seen: np.ones(len(seen), int)):
        figure = plots.plot_policy(instance, policy)
        assert colours(figure.axes[0], (2, 2), (2, 2)) == {legend_of(figure)["outsource"]}


@pytest.mark.parametrize("policy", ["optimal", "bs", "io"])
@pytest.mark.slow
def test_eight_nodes_have_colours_of_their_own_and_titles_apart(policy):
    figure = plots.plot_policy(CASES / "gpu-pool.toml", policy)
    keys = {text: colour for text, colour in legend_of(figure).items() if text[0] in "no"}
    assert len(set(keys.values())) == len(keys)
    assert set.union(*map(colours, figure.axes)) == set(keys.values())
    assert len(figure.axes) == 3
    figure.draw_without_rendering()
    boxes = [ax.title.get_window_extent() for ax in figure.axes]
    assert [box.count_overlaps(boxes) for box in boxes] == [1, 1, 1]
