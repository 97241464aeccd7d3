"""Instances, strategies and helpers that several test files use."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

from cloudroute_env import FiniteMDP, Instance, Node

ROOT = Path(__file__).parents[1]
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


def dense_occupancy(instance, probabilities):
    """A policy's stationary law, from the exported matrices and a dense solver."""
    mdp = FiniteMDP(instance)
    chain = sum(probabilities[:, [a]] * p.toarray() for a, p in enumerate(mdp.transitions))
    system = np.vstack([chain.T - np.eye(mdp.num_states), np.ones(mdp.num_states)])
    return np.linalg.lstsq(system, np.eye(mdp.num_states + 1)[-1], rcond=None)[0]
