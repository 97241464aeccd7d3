import json
import pickle

import numpy as np
import pandas
import polars
import pytest
import torch

from cloudroute_baselines import compare, evaluate, make_policy, simulate
from cloudroute_cli import main
from cloudroute_env import Log
from cloudroute_training import load_agent


def outsource(observations):
    return np.zeros(len(observations), int)


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("base1-dbs", {}),
        ("fleet10-dbs --jobs 20000 --seed 4", {"jobs": 20_000, "seed": 4}),
        ("tiny --load 2 --ties first", {"load": 2, "ties": "first"}),
        ("tiny --train dqn --steps 2048", {"train": "dqn", "steps": 2048}),
        ("tiny --policies rb --agent ppo/fleet", {"policies": "rb", "agents": "ppo/fleet"}),
    ],
)
def test_python_gives_what_the_command_prints(line, options, capsys):
    result = compare(line.split()[0], **options)
    assert main(["compare", *line.split(), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (result.to_dict(), result.policies) == (printed, printed["policies"])
    assert main(["compare", *line.split()]) == 0
    printed = capsys.readouterr().out.splitlines()
    advice = ("Add --", "To export", "The policies are simulated, because")
    assert [x for x in printed if x and not x.startswith(advice)] == (f"{result}\n").splitlines()


def test_the_method_follows_from_the_instance_and_the_traffic():
    exact, simulated = compare("tiny", ["pi"]), compare("tiny", ["pi"], jobs=10_000)
    replayed = compare("tiny", ["pi"], trace=Log(np.arange(100.0)), jobs=300)
    assert (exact["pi"].method, exact["pi"].profit) == ("exact", evaluate("tiny", "pi").profit)
    assert simulated["pi"].profit == simulate("tiny", "pi", 10_000).profit
    assert (simulated.gap_to, replayed.gap_to, replayed.jobs) == ("optimum", None, 300)
    assert compare("fleet10-dbs", ["pi"], jobs=100).gap_to == "upper bound"


def test_rows_are_named_by_the_user_or_after_the_agent():
    named = compare("base1-dbs", {"a": outsource, "b": "ppo", "c": load_agent("ppo/base1-dbs")})
    assert named["a"].profit == pytest.approx(0.8)
    assert named["b"].profit == named["c"].profit
    listed = compare("tiny", ["PI", "pi", make_policy("pi", "tiny"), outsource], agents={"x": "rb"})
    assert [score.name for score in listed] == ["pi", "pi'", "outsource", "x"]
    with pytest.raises(KeyError, match="did you mean 'outsource'"):
        listed["outsourced"]


def test_a_network_that_can_be_iterated_over_is_one_agent():
    class Network(torch.nn.Sequential):
        def forward(self, seen):
            return super().forward(torch.as_tensor(seen))

    assert len(compare("tiny", Network(torch.nn.Linear(2, 3), torch.nn.Softmax(1))).policies) == 1


def test_rows_go_to_pandas_and_polars():
    result = compare("tiny", ["pi", "rb"])
    profits = [score.profit for score in result.policies]
    frames = [pandas.DataFrame(result.policies), polars.DataFrame(result.policies)]
    for frame in [*frames, result.to_pandas(), result.to_polars()]:
        assert (list(frame.columns), list(frame["profit"])) == (list(result["pi"]), profits)
    assert pickle.loads(pickle.dumps(result)) == result


def test_a_notebook_gets_a_table_in_which_names_stay_text():
    html = compare("tiny", {"<b>": outsource})._repr_html_()
    assert '<th scope="row">&lt;b&gt;</th><td>0.500000</td>' in html


def test_the_report_and_the_trained_agents_are_kept_and_progress_is_told(tmp_path):
    stages = {}
    options = {"train": ["ppo"], "steps": 1024, "out": tmp_path, "html": tmp_path / "r.html"}
    result = compare("tiny", [], progress=lambda stage, *n: stages.update({stage: n}), **options)
    assert list(stages) == ["training ppo", "scoring", "drawing"]
    assert compare("tiny", tmp_path / "ppo").policies == result.policies
    assert "Learning curves" in (tmp_path / "r.html").read_text(encoding="utf-8")
    with pytest.raises(FileExistsError):
        result.save_html(tmp_path / "r.html")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policies": []}, "nothing to compare"),
        ({"policies": ["pii"]}, "did you mean 'pi'"),
        ({"policies": [3]}, "agent must be"),
        ({"policies": {"mine": make_policy("pi", "base1-dbs")}}, "does not fit tiny"),
        ({"jobs": 0}, "jobs must be at least 1"),
        ({"train": "a2c"}, "train cannot be"),
        ({"trace": "a.csv", "workload": {}}, "not both"),
        ({"time_unit": "s"}, "time_unit applies only"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        compare("tiny", **options)
