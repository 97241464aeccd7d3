import shutil
from dataclasses import replace

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import ImageColor
from playwright.sync_api import sync_playwright

from cloudroute_baselines import (
    _elimination,
    evaluate,
    make_policy,
    plots,
    regret_map,
    run_study,
    solve,
)
from cloudroute_baselines._regret import served_shares
from cloudroute_cli import main
from cloudroute_env import (
    FiniteMDP,
    Instance,
    Node,
    TabularObservation,
    _palette,
    load_instance,
    make_fleet,
    save_instance,
)
from support import dense_occupancy, instances

ID = "cloudroute_env:CloudRoute-v0"
NASTY = r'<script>alert(1)</script> & "$\frac$" 雲'


@given(instances(), st.sampled_from(["bs", "io", "pi", "jsq", "random", "optimal"]))
def test_the_regret_map_sums_to_the_exact_loss(instance, name):
    maps, value = regret_map(instance, name), evaluate(instance, name)
    assert maps.regret.min() >= 0
    assert maps.regret.sum() == pytest.approx(solve(instance).profit - value.profit, abs=3e-9)
    table = maps.probabilities.reshape(maps.regret.size, -1)
    assert maps.occupancy.ravel() == pytest.approx(dense_occupancy(instance, table), abs=1e-9)
    assert sum(served_shares(instance, maps)) + value.outsourced + value.abandoned == pytest.approx(
        1
    )


def test_the_stationary_law_by_iteration_where_elimination_is_too_dear(monkeypatch):
    direct = regret_map("base2-des", "bs").occupancy
    monkeypatch.setattr(_elimination, "_MAX_WORK", 0)
    assert regret_map("base2-des", "bs").occupancy == pytest.approx(direct, abs=1e-11)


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
        ImageColor.getrgb(_palette.BLUE),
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


def test_tabular_observations_are_state_numbers():
    env, plain = TabularObservation(gym.make(ID, instance="tiny")), gym.make(ID, instance="tiny")
    assert env.observation_space.n == 42
    assert env.reset(seed=0)[0] == plain.reset(seed=0)[0].sum() == 0
    for action in [1, 2, 2] * 10:
        assert env.step(action)[0] == FiniteMDP("tiny").state_number(plain.step(action)[0])


def test_figures_draw_the_numbers_of_the_model(tmp_path):
    axes = plots.plot_indices("base1-dbs").axes
    assert axes[2].lines[1].get_ydata() == pytest.approx(make_policy("pi", "base1-dbs").indices[2])
    for against, value in [("arrival_rate", 60), ("service_rate", 4), ("servers", 5)]:
        (ax,) = plots.plot_indices("base1-dbs", against, [value], nodes=[2], state=14).axes
        assert ax.lines[1].get_ydata() == pytest.approx([0.4627994858])
    outsourced = plots.plot_split("base1-dbs", "outsourcing_cost", [0.2]).axes[0].lines[-1]
    assert outsourced.get_ydata() == pytest.approx([8.8803359567])
    study = run_study(
        tmp_path, {"mu1": [1, 2], "load": 1, "abandonment_rate": 1, "deadline": "dbs"}, workers=1
    )
    means = plots.plot_gaps(tmp_path).axes[2].lines[0].get_ydata()
    assert np.mean(means) == pytest.approx(study.gaps()["dbs"]["pi"][1])


@pytest.mark.parametrize("nodes", [1, 2, 4])
@pytest.mark.parametrize("kind", ["loss", "demand", "split", "indices", "policy", "regret"])
def test_every_figure_takes_any_instance_and_any_name(tmp_path, kind, nodes):
    instance = Instance(3, 1, 0.5, "des", [Node(2, k + 1) for k in range(nodes)], "$x^$ <b>")
    save_instance(instance, tmp_path / "i.json")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert main(["plot", kind, str(tmp_path / "i.json"), "--out", str(tmp_path / "f.svg")]) == 0
    assert "$x^$ &lt;b&gt;" in (tmp_path / "f.svg").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    save_instance(replace(load_instance("tiny"), name=NASTY), folder / "i.toml")
    words = ["compare", str(folder / "i.toml"), "--train", "ppo", "--steps", "4096"]
    assert main([*words, "--html", str(folder / "report.html")]) == 0
    return folder / "report.html"


def test_the_report_escapes_names(page):
    assert "<script" not in page.read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize("width", [1280, 360])
def test_the_report_in_a_browser(page, width):
    chromium = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if chromium is None:
        pytest.skip("no Chromium on PATH; install it to test the report in a browser")
    requests = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        tab = browser.new_page(viewport={"width": width, "height": 800})
        tab.on("request", lambda request: requests.append(request.url))
        tab.goto(page.as_uri())
        assert NASTY in tab.inner_text("h1")
        names = ["optimal", "bs", "io", "pi", "rb", "residual", "ppo"]
        assert tab.locator("tbody th").all_inner_texts() == names
        drawn = tab.evaluate("[...document.images].map(image => image.naturalWidth > 100)")
        assert drawn == [True] * (2 + 1 + 2 * len(names))
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
    assert [url for url in requests if not url.startswith("data:")] == [page.as_uri()]
