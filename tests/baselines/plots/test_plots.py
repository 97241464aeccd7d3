import matplotlib
import numpy as np
import pytest

from cloudroute_baselines import make_policy, plots, run_study
from cloudroute_cli import main
from cloudroute_env import Instance, Node, save_instance


def test_figures_draw_the_numbers_of_the_model(tmp_path):
    axes = plots.plot_indices("base1-dbs").axes
    assert axes[2].lines[1].get_ydata() == pytest.approx(make_policy("pi", "base1-dbs").indices[2])
    residual = make_policy("residual", "base1-dbs").indices[2]
    assert axes[2].lines[3].get_ydata() == pytest.approx(residual)
    assert plots.plot_loss("base1-dbs").axes[1].lines[-1].get_ydata() == [0.2, 0.2]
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
