import json

import numpy as np
import pytest

from cloudroute_baselines import compare, estimate_gap, evaluate, load_policy
from cloudroute_cli import main
from cloudroute_training import export_policy, load_agent, train
from support import WITH_CLASSES, both_algorithms, with_everything

pytestmark = pytest.mark.slow


@both_algorithms
@pytest.mark.parametrize("instance", ["tiny", with_everything("dbs")], ids=["tiny", "mixed"])
def test_an_agent_for_stale_counts_is_saved_and_loaded(algorithm, instance, tmp_path):
    model = train(algorithm, instance, steps=4096, refresh=0.5, out=tmp_path)
    record = json.loads((tmp_path / "agent.json").read_text())
    assert (record["format_version"], record["refresh"]) == (2, 0.5)
    seen = np.array([model.observation_space.sample() for _ in range(200)])
    again = load_agent(tmp_path, instance)
    np.testing.assert_array_equal(
        *(each.predict(seen, deterministic=True)[0] for each in (model, again))
    )
    assert compare(instance, [tmp_path], refresh=0.5, jobs=5000).gap_to == "fresh optimum"
    with pytest.raises(ValueError, match="give refresh"):
        evaluate(instance, again)
    with pytest.raises(ValueError, match=r"age of the counts.*\.onnx"):
        export_policy(tmp_path, instance, tmp_path / "table.json")
    export_policy(tmp_path, instance, tmp_path / "agent.onnx")
    exported = load_policy(tmp_path / "agent.onnx", instance)
    assert np.mean(exported(seen).ravel() == model.predict(seen, deterministic=True)[0]) > 0.99
    with pytest.raises(ValueError, match="give refresh"):
        evaluate(instance, exported)
    with pytest.raises(ValueError, match="another refresh"):
        train(algorithm, instance, steps=4096, refresh=1, out=tmp_path, resume=True)


def test_ppo_beats_every_policy_on_the_snapshot():
    result = compare(
        "base1-dbs",
        ["bs", "two-choices", "io", "pi", "rb", "residual"],
        train="ppo",
        steps=300_000,
        refresh=0.5,
        jobs=100_000,
    )
    assert (result.best.name, result.best.tied_with) == ("ppo", [])


def test_the_train_command_holds_the_agent_against_the_estimating_index(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("cloudroute_baselines.comparison.methods.USUAL_JOBS", 30_000)
    assert (
        main(
            [
                "train",
                "ppo",
                "tiny",
                "--refresh",
                "1",
                "--steps",
                "2048",
                "--out",
                str(tmp_path),
                "--json",
            ]
        )
        == 0
    )
    found = json.loads(capsys.readouterr().out)
    assert found["best_index_policy"]["name"].endswith("+estimate")
    again = estimate_gap("tiny", load_agent(tmp_path), 30_000, refresh=1)
    assert found["gap_percent"] == pytest.approx(again.gap_percent)


@pytest.mark.parametrize("options", [{"ceilings": True}, {"recipe": "shared"}])
def test_what_needs_fresh_counts_is_refused(options):
    with pytest.raises(ValueError, match="refresh"):
        train("ppo", "tiny", steps=64, refresh=1, **options)


@both_algorithms
def test_an_agent_for_a_workload_with_classes_and_stale_counts_is_saved(algorithm, tmp_path):
    traffic = {"workload": {"arrivals": "bursty"}, "refresh": 0.5}
    model = train(algorithm, WITH_CLASSES, steps=2048, out=tmp_path, **traffic)
    assert json.loads((tmp_path / "agent.json").read_text())["format_version"] == 3
    export_policy(tmp_path, WITH_CLASSES, tmp_path / "agent.onnx", **traffic)
    agents = {"model": model, "saved": tmp_path, "exported": tmp_path / "agent.onnx"}
    profits = [row.profit for row in compare(WITH_CLASSES, agents, jobs=2000, **traffic)]
    assert profits[0] == profits[1] == pytest.approx(profits[2], abs=0.01)
