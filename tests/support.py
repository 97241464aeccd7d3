"""Instances, strategies and helpers that several test files use."""

import json
import re
import shlex
import subprocess
import sys
import zlib
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock
from hypothesis import strategies as st

from cloudroute_env import FiniteMDP, Instance, JobClass, Node, Regime

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
ID = "cloudroute_env:CloudRoute-v0"
COMMAND = [sys.executable, "-m", "cloudroute_cli"]
both_algorithms = pytest.mark.parametrize("algorithm", ["ppo", "dqn"])

MINE = """\
arrival_rate = 7
abandonment_rate = 0.5
outsourcing_cost = 0.4
deadline = "des"

[[nodes]]
servers = 1
service_rate = 3.5

[[nodes]]
servers = 3
service_rate = 1.25
capacity = 7
"""


@cache
def one_at_a_time(name):
    """A lock for all the test processes that use this Python."""
    folder = ROOT / "build" / "locks"
    folder.mkdir(parents=True, exist_ok=True)
    return FileLock(folder / f"{zlib.crc32((sys.prefix + name).encode()):x}")


def load_quantecon():
    """QuantEcon compiles on its first import, and two at once would corrupt its cache."""
    with one_at_a_time("quantecon"):
        import quantecon
    return quantecon


def run(*arguments, cwd=None, **options):
    """Run the `cloudroute` command in a process of its own."""
    words = [*COMMAND, *map(str, arguments)]
    return subprocess.run(words, cwd=cwd, capture_output=True, text=True, timeout=500, **options)


def run_json(*arguments, cwd=None):
    result = run(*arguments, "--json", cwd=cwd)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@st.composite
def instances(draw, most_nodes=3, capacity=True):
    """Small instances. With `capacity`, nodes have short waiting rooms that do fill up."""
    nodes = []
    for _ in range(draw(st.integers(1, most_nodes))):
        servers = draw(st.integers(1, 4))
        top = servers + draw(st.integers(0, 5)) if capacity else None
        nodes.append(Node(servers, draw(st.floats(0.4, 4)), top))
    load = draw(st.floats(0.2, 2))
    return Instance(
        load * sum(node.servers * node.service_rate for node in nodes),
        draw(st.floats(0.3, 2)),
        draw(st.floats(0, 1)),
        draw(st.sampled_from(["dbs", "des"])),
        nodes,
    )


@st.composite
def scenarios(draw, most_nodes=3, capacity=True):
    """Small instances with classes or regimes, among them outages, closed nodes and idle times."""
    plain = draw(instances(most_nodes, capacity))
    count = len(plain.nodes)

    def per_node(*choices):
        return draw(st.none() | st.lists(st.sampled_from(choices), min_size=count, max_size=count))

    classes = [
        JobClass(
            share=draw(st.floats(0.1, 1)),
            price=draw(st.sampled_from([1, 0.7, 3])),
            outsourcing_cost=draw(st.none() | st.floats(0, 0.6)),
            nodes=draw(st.none() | st.lists(st.integers(1, count), min_size=1)),
            fees=per_node(0, 0.02, 0.2),
        )
        for _ in range(draw(st.integers(0, 3)))
    ]
    number = draw(st.integers(0 if classes else 2, 3))
    regimes = [
        Regime(
            name=f"r{z}",
            duration=draw(st.floats(0.1, 5)),
            next={f"r{(z + 1) % number}": 1, f"r{(z + 2) % number}": draw(st.floats(0.01, 2))},
            arrivals=draw(st.sampled_from([1, 3, 0.3, 0] if z else [1])),
            outsourcing=draw(st.sampled_from([1, 0.3, 1.5])),
            speeds=per_node(1, 0.5, 2, 0 if z else 1),
        )
        for z in range(number)
    ]
    return replace(
        plain, outsourcing_cost=0.6 * plain.outsourcing_cost, classes=classes, regimes=regimes
    )


def with_everything(deadline):
    """Unequal prices, fees, a closed node, a burst and an outage, on few states."""
    classes = [
        JobClass("gold", 1, 4, 2.5, fees=[0, 0.1]),
        JobClass("local", 2, 1, nodes=[2]),
        JobClass("batch", 1, 0.5),
    ]
    regimes = [
        Regime("calm", 2, {"burst": 2, "down": 1}),
        Regime("burst", 0.5, "calm", arrivals=3, outsourcing=1.5),
        Regime("down", 1, speeds=[0, 0.5]),
    ]
    return Instance(
        6, 0.8, 0.5, deadline, [Node(2, 2, 5), Node(3, 1, 6)], "mixed", classes, regimes
    )


WITH_CLASSES = replace(with_everything("dbs"), name="classes", regimes=())


def dense_occupancy(instance, probabilities):
    """A policy's stationary distribution, from the exported matrices and a dense solver."""
    mdp = FiniteMDP(instance)
    chain = sum(probabilities[:, [a]] * p.toarray() for a, p in enumerate(mdp.transitions))
    system = np.vstack([chain.T - np.eye(mdp.num_states), np.ones(mdp.num_states)])
    return np.linalg.lstsq(system, np.eye(mdp.num_states + 1)[-1], rcond=None)[0]


def mdpsolver_policy(instance):
    """The optimal policy that another package finds from the exported matrices."""
    import mdpsolver

    mdp, model = FiniteMDP(instance), mdpsolver.model()
    rows = [[matrix[s] for matrix in mdp.transitions] for s in range(mdp.num_states)]
    model.mdp(
        rewards=mdp.rewards.tolist(),
        tranMatProbs=[[row.data.tolist() for row in state] for state in rows],
        tranMatColumns=[[row.indices.tolist() for row in state] for state in rows],
    )
    model.solve(criterion="average", tolerance=1e-10, parallel=False)
    actions = np.array(model.getPolicy())
    return lambda seen: actions[mdp.state_number(seen)]


def learned(algorithm, env, callback=None):
    """A small Stable-Baselines3 model after a few steps, whose actions differ between states."""
    import torch

    name, options = algorithm.__name__, {"policy_kwargs": {"net_arch": [16]}}
    policy = "MultiInputPolicy" if env.observation_space.shape is None else "MlpPolicy"
    if name == "RecurrentPPO":
        policy, options["policy_kwargs"]["lstm_hidden_size"] = "MlpLstmPolicy", 8
    options |= {"buffer_size": 1000} if name == "DQN" else {"n_steps": 64, "n_epochs": 1}
    model = algorithm(policy, env, seed=0, **options)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_(0, 0.5)
        # It starts out close to joining the shortest queue, so that it meets many states.
        if name == "DQN":
            first, head = model.q_net.q_net[0], model.q_net.q_net[-1]
        else:
            first, head = model.policy.mlp_extractor.policy_net[0], model.policy.action_net
        signs = (-1.0) ** torch.arange(first.in_features)
        first.weight[:2] = torch.stack([-signs, signs]) / 2
        head.weight[:] = head.weight / 10 + 3 * torch.eye(len(head.bias), 16).roll(1, dims=0) * (
            torch.arange(16) < 2
        )
        first.bias[:2], head.bias[:] = 0, -torch.eye(len(head.bias))[0]
    return model.learn(200, callback)


def round_robin_profit(instance):
    """The exact profit of sending the jobs to the nodes in turn, by dense algebra.

    The turn is part of the state. It moves on at the ticks that are arrivals.
    """
    mdp, count = FiniteMDP(instance), len(instance.nodes)
    size, share = mdp.num_states, instance.arrival_rate / mdp.tick_rate
    departures = mdp.transitions[0].toarray() - share * np.eye(size)
    chain = np.kron(np.eye(count), departures)
    for k in range(count):
        turn = np.outer(np.eye(count)[k], np.eye(count)[(k + 1) % count])
        chain += np.kron(turn, mdp.transitions[k + 1].toarray() - departures)
    system = np.vstack([chain.T - np.eye(len(chain)), np.ones(len(chain))])
    distribution = np.linalg.lstsq(system, np.eye(len(chain) + 1)[-1], rcond=None)[0]
    return distribution @ mdp.rewards[:, 1:].T.ravel()


def call_centre(scale=1):
    """Three sites of many servers, whose chain takes thousands of ticks to mix."""
    nodes = [Node(round(servers * scale), 12) for servers in (40, 120, 200)]
    return Instance(4200 * scale, 30 * scale, 0.3, "dbs", nodes)


WEB_TIER = Instance(
    2000, 1 / 30, 0.3, "dbs", [Node(16, 50), Node(16, 40), Node(8, 50), Node(8, 30)]
)
SLOW_POOL = Instance(
    15.08, 2.753, 0.9, "dbs", [Node(2, 0.25), Node(16, 0.11), Node(1, 0.28), Node(2, 4.53)]
)


def _two_kinds(rate, cost, deadline, *kinds):
    nodes = [Node(servers, speed, top, replicas=count) for count, servers, speed, top in kinds]
    return Instance(rate, 0.5, cost, deadline, nodes)


FLEETS = {
    "six": _two_kinds(15, 0.4, "dbs", (3, 1, 3, 4), (3, 2, 1, 5)),
    "eight": _two_kinds(20, 0.4, "dbs", (4, 1, 3, 4), (4, 2, 1, 5)),
    "twelve": _two_kinds(40, 0.4, "dbs", (4, 2, 3, 6), (8, 2, 1, 4)),
    "sixteen": _two_kinds(34, 0.4, "dbs", (6, 1, 4, 4), (10, 1, 1, 3)),
    "twenty-four": _two_kinds(45.6, 0.5, "des", (8, 1, 4, 4), (16, 1, 1, 2)),
}


def written_out(fleet):
    """With each replica listed as a node of its own."""
    return replace(fleet, nodes=[Node(n.servers, n.service_rate, n.capacity) for n in fleet.nodes])


CASES = ROOT / "tests" / "cases"


def suggested_flags(message):
    """Each set of flags that a message offers."""
    value = r"""(?:'[^']*'|(?!or )[^\s,;'-][^\s,;']*)"""
    flag = rf"--(?:(?:day|month|year)-first|no-durations|[a-z-]+ {value})"
    return [
        shlex.split(flags.removesuffix("."))
        for flags in re.findall(rf"{flag}(?: {flag})*", message)
    ]
