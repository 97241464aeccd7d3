import json
import re
import runpy

import gymnasium as gym
import numpy as np
import onnxruntime
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize
from torch.fx.experimental.proxy_tensor import make_fx

from cloudroute_baselines import evaluate, load_policy, make_policy, simulate
from cloudroute_baselines.policies.catalogue import POLICIES
from cloudroute_baselines.policies.index_policy import TIE_RULES
from cloudroute_cli import main
from cloudroute_env import FiniteMDP, Instance, Node, TabularObservation, load_instance
from cloudroute_training import export_policy, load_agent, make_vec_env, train
from support import ID, ROOT, both_algorithms, learned

STATES = FiniteMDP("base1-dbs").states.astype(np.float32)
NO_TABLE = {"round-robin": "takes the nodes in turn", "two-choices": "chooses at random"}
NO_TABLE |= dict.fromkeys(["envoy-two-choices", "envoy-weighted"], "chooses at random")
NO_TABLE |= dict.fromkeys(["nginx-least-conn", "nginx-random-two"], "chooses at random")
TWINS = Instance(5, 0.5, 0.4, "dbs", [Node(2, 1, 6), Node(2, 1, 6), Node(1, 2, 3)])


def run_onnx(path, states):
    return onnxruntime.InferenceSession(path).run(["actions"], {"observations": states})[0]


@pytest.mark.parametrize("name", ["ppo/base1-dbs", "dqn/base1-dbs", "ppo/fleet"])
def test_onnxruntime_takes_the_models_action_in_every_state(name, tmp_path):
    export_policy(name, "base1-dbs", tmp_path / "agent.onnx")
    model, actions = load_agent(name, "base1-dbs"), run_onnx(tmp_path / "agent.onnx", STATES)
    expected = model.predict(STATES, deterministic=True)[0]
    with torch.no_grad():
        if name == "ppo/fleet":
            scores = model.sampling_probabilities(STATES)
        elif isinstance(model, DQN):
            scores = model.q_net(torch.tensor(STATES)).numpy()
        else:
            scores = model.policy.get_distribution(torch.tensor(STATES)).distribution.probs.numpy()
    rows = np.arange(len(STATES))
    assert scores[rows, actions] == pytest.approx(scores[rows, expected], abs=1e-5)
    assert run_onnx(tmp_path / "agent.onnx", STATES[77:78]) == actions[77]
    loaded = evaluate("base1-dbs", load_policy(tmp_path / "agent.onnx", "base1-dbs"))
    assert loaded.profit == pytest.approx(evaluate("base1-dbs", model).profit, abs=1e-7)


class Greedy(torch.nn.Module):
    def __init__(self, policy):
        super().__init__()
        self.policy = policy

    def forward(self, observations):
        result = self.policy(observations, deterministic=True)
        return result[0] if isinstance(result, tuple) else result


@both_algorithms
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "record",
    [
        torch.jit.trace,
        lambda network, example: make_fx(network)(example),
        lambda network, example: torch.export.export(network, (example,)).module(),
    ],
    ids=["trace", "make_fx", "export"],
)
def test_a_recorded_network_is_no_constant(record, algorithm):
    model, states = load_agent(f"{algorithm}/base1-dbs"), torch.tensor(STATES)
    recorded = record(Greedy(model.policy), torch.zeros_like(states))
    assert np.mean(recorded(states).numpy() != model.predict(STATES, deterministic=True)[0]) < 1e-3


@pytest.mark.parametrize("ending", ["onnx", "csv"])
@pytest.mark.parametrize("algorithm", ["PPO", "DQN", "MaskablePPO"])
def test_normalisation_and_masks_are_built_in(algorithm, ending, tmp_path):
    kinds = {"PPO": PPO, "DQN": DQN}
    kind = kinds.get(algorithm) or pytest.importorskip("sb3_contrib").MaskablePPO
    model = learned(kind, VecNormalize(make_vec_env("tiny", 4, 0, start="random"), clip_obs=1))
    export_policy(model, "tiny", tmp_path / f"agent.{ending}")
    assert evaluate("tiny", load_policy(tmp_path / f"agent.{ending}", "tiny")) == evaluate(
        "tiny", model
    )


def test_an_agent_that_observes_rates(tmp_path):
    model = train("ppo", "tiny", steps=2048, workload={"arrivals": "bursty"})
    export_policy(model, "tiny", tmp_path / "agent.onnx")
    loaded = load_policy(tmp_path / "agent.onnx", "tiny")
    first, second = (simulate("tiny", agent, 2000, workload={}) for agent in (model, loaded))
    assert first == second


@pytest.mark.parametrize("ending", ["json", "csv"])
@pytest.mark.parametrize("name", [name for name in POLICIES if name not in NO_TABLE])
def test_a_table_is_the_same_policy(name, ending, tmp_path):
    states = FiniteMDP(TWINS).states
    for ties in TIE_RULES:
        export_policy(name, TWINS, tmp_path / f"{ties}.{ending}", ties=ties)
        found = load_policy(tmp_path / f"{ties}.{ending}", TWINS).probabilities(states)
        assert found == pytest.approx(make_policy(name, TWINS, ties=ties).probabilities(states))


@pytest.mark.parametrize("name", NO_TABLE)
def test_a_rule_that_no_table_can_hold_is_refused(name, tmp_path):
    with pytest.raises(ValueError, match=NO_TABLE[name]):
        export_policy(name, TWINS, tmp_path / "rule.csv")


def test_the_manuals_router_follows_the_policy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "export.md").read_text(encoding="utf-8")
    code = next(
        block for block in re.findall(r"```python\n(.*?)```", page, re.S) if "def route" in block
    )
    assert "cloudroute" not in code
    (tmp_path / "router.py").write_text(code)
    assert main(["export", "pi", "base1-dbs", "--out", "pi.json"]) == 0
    route, states = runpy.run_path("router.py")["route"], STATES.astype(int)
    chances = make_policy("pi", "base1-dbs").probabilities(states)
    assert all(chances[row, route(state)] > 0 for row, state in enumerate(states.tolist()))


def test_the_command_writes_and_compare_reads(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    files = {"rb": "rb.csv", "optimal": "best.json", "dqn": "dqn.onnx"}
    for name, file in files.items():
        assert main(["export", name, "base1-des", "--out", file]) == 0
    assert main(["export", "rb", "base1-des", "--out", "rb.csv"]) == 2
    capsys.readouterr()
    agents = [word for file in files.values() for word in ("--agent", file)]
    assert main(["compare", "base1-des", "--policies", "rb,optimal,dqn", *agents, "--json"]) == 0
    profits = {
        row["name"]: row["profit"] for row in json.loads(capsys.readouterr().out)["policies"]
    }
    assert [profits[file] for file in files.values()] == pytest.approx([profits[n] for n in files])
    for file in files.values():
        with pytest.raises(ValueError, match="does not fit tiny: it is for 3 nodes"):
            load_policy(file, "tiny")


def test_a_fleet_needs_no_table_of_states(tmp_path):
    export_policy("residual", "fleet100-dbs", tmp_path / "fleet.csv")
    loaded = load_policy(tmp_path / "fleet.csv", "fleet100-dbs")
    assert simulate("fleet100-dbs", loaded, 2000, warmup=3000) == simulate(
        "fleet100-dbs", "residual", 2000, warmup=3000
    )


def test_a_table_as_a_spreadsheet_saves_it(tmp_path):
    export_policy("pi", "tiny", tmp_path / "pi.csv")
    header, *rows = (tmp_path / "pi.csv").read_text().replace(",", ";").replace(".", ",").split()
    text = "\r\n".join(["My policy", "", header.upper(), *rows[::-1], ";;;;"])
    (tmp_path / "saved.CSV").write_text(text, encoding="utf-16")
    assert evaluate("tiny", load_policy(tmp_path / "saved.CSV", "tiny")) == evaluate("tiny", "pi")


@pytest.mark.parametrize(
    ("name", "file", "damage", "message"),
    [
        (
            "pi",
            "p.csv",
            lambda text: text.replace("\n1,2,", "\n1,1,"),
            "one row for each job count",
        ),
        ("pi", "p.csv", lambda text: text.replace("never", "", 1), "a rank must be"),
        ("pi", "p.csv", lambda text: text[: text.index("2,3,")], "capacities"),
        ("pi", "p.csv", lambda text: text.replace(",1\n", ",5\n"), "format_version is 5"),
        ("pi", "p.json", lambda text: text.replace('version": 1', 'version": 5'), "upgrade"),
        ("pi", "p.json", lambda text: text.replace("null]", "1]"), "is full at"),
        ("pi", "p.json", lambda text: "[]", "not an exported policy"),
        ("bs", "p.csv", lambda text: text.replace("\n1,0.", "\n1,0.0"), "add up to 1"),
        (
            "optimal",
            "p.csv",
            lambda text: text.replace("\n1,1,", "\n1,2,"),
            "one row for each state",
        ),
        ("optimal", "p.json", lambda text: text.replace("[1,", "[7,", 1), "from 0 to 2"),
        ("optimal", "p.json", lambda text: text.replace("[1,", "[", 1), "same length"),
        ("pi", "p.onnx", lambda text: text, "cannot open"),
    ],
)
def test_a_damaged_file_is_named(name, file, damage, message, tmp_path):
    source = tmp_path / file.replace("p.", "whole.").replace("onnx", "csv")
    export_policy(name, "tiny", source)
    (tmp_path / file).write_text(damage(source.read_text()))
    with pytest.raises(ValueError, match=f"{file}: .*{message}"):
        load_policy(tmp_path / file, "tiny")


@pytest.mark.parametrize(
    ("agent", "file", "message"),
    [
        (lambda: "pi", "p.onnx", "as .json or .csv"),
        (lambda: "pi", "p.xlsx", "ending"),
        (lambda: "pii", "p.csv", "did you mean 'pi'"),
        (lambda: lambda seen: np.full((len(seen), 3), 1 / 3), "p.csv", "chooses at random"),
        (
            lambda: learned(PPO, VecFrameStack(make_vec_env("tiny", 4), 2)),
            "p.onnx",
            "VecFrameStack",
        ),
        (
            lambda: learned(PPO, TabularObservation(gym.make(ID, instance="tiny"))),
            "p.onnx",
            "a table",
        ),
    ],
)
def test_what_cannot_be_exported_leaves_no_file(agent, file, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        export_policy(agent(), load_instance("tiny"), tmp_path / file)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ppo/base1-dbs", "dqn/base1-dbs", "ppo/fleet"])
def test_the_newer_exporter_takes_over_where_tracing_is_gone(name, tmp_path, monkeypatch):
    export_policy(name, "base1-dbs", tmp_path / "traced.onnx")
    monkeypatch.setattr("cloudroute_training.runs.export._by_tracing", None)
    export_policy(name, "base1-dbs", tmp_path / "new.onnx")
    traced, new = (run_onnx(tmp_path / f"{each}.onnx", STATES) for each in ("traced", "new"))
    assert np.mean(traced == new) > 0.999
