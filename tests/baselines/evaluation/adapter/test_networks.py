"""Networks as people write them get a score, and are left as they were."""

import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import onnx
import pytest
import torch
from onnx import TensorProto, helper
from torch import nn

from cloudroute_baselines import estimate_gap, evaluate, load_policy, make_policy, simulate


def normalising():
    torch.manual_seed(0)
    return nn.Sequential(nn.BatchNorm1d(2), nn.Linear(2, 3), nn.Softmax(1))


def inside_a_function(network):
    return lambda seen: network(torch.tensor(seen))


@pytest.mark.parametrize("use", [evaluate, simulate, partial(estimate_gap, jobs=1000)])
@pytest.mark.parametrize("given", [lambda network: network, inside_a_function, torch.jit.script])
def test_a_network_in_training_mode_keeps_its_statistics(use, given):
    agent = given(network := normalising())
    before = {name: value.clone() for name, value in network.state_dict().items()}
    with pytest.raises(ValueError, match=r"training mode.*eval\(\)"):
        use("tiny", agent)
    assert network.training
    assert all(torch.equal(before[name], value) for name, value in network.state_dict().items())
    assert use("tiny", given(network.eval())) == use("tiny", normalising().eval())


def test_a_compiled_network_is_scored_as_the_plain_one():
    network = normalising().eval()
    compiled = torch.compile(network, backend="eager")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*hook")
        assert evaluate("tiny", compiled) == evaluate("tiny", network)


@pytest.mark.parametrize("more", [lambda x: x.sum(dim=1), lambda x: None, lambda x: {"h": x}])
def test_the_first_part_of_a_tuple_counts(more):
    class ActorCritic(nn.Module):
        def forward(self, seen):
            return network(seen), more(seen)

    network = normalising().eval()
    assert evaluate("tiny", ActorCritic()) == evaluate("tiny", network)
    assert simulate("tiny", ActorCritic(), 1000) == simulate("tiny", network, 1000)


@pytest.mark.parametrize("shape", [[2], [1, 2], ["batch", 2]])
def test_an_onnx_file_may_answer_with_one_number(shape, tmp_path):
    one = helper.make_tensor("one", TensorProto.INT64, [], [1])
    flat = helper.make_tensor("flat", TensorProto.INT64, [1], [-1])
    steps = [
        helper.make_node("Reshape", ["x", "flat"], ["counts"]),
        helper.make_node("ArgMin", ["counts"], ["k"], keepdims=0),
        helper.make_node("Add", ["k", "one"], ["action"]),
    ]
    given = helper.make_tensor_value_info("x", TensorProto.FLOAT, shape)
    answer = helper.make_tensor_value_info("action", TensorProto.INT64, [])
    graph = helper.make_graph(steps, "shortest", [given], [answer], [one, flat])
    versions = {"opset_imports": [helper.make_opsetid("", 17)], "ir_version": 8}
    onnx.save(helper.make_model(graph, **versions), tmp_path / "one.onnx")
    right = evaluate("tiny", lambda seen: seen.argmin(axis=1) + 1)
    assert evaluate("tiny", load_policy(tmp_path / "one.onnx", "tiny")) == right


def test_a_normaliser_in_wrap_needs_its_statistics_and_keeps_them():
    rule, mean, spread = make_policy("pi", "tiny"), np.array([2.0, 1.0]), np.array([1.5, 0.5])

    def agent(seen):
        return rule.probabilities(np.rint(seen * spread + mean).clip(0, 5))

    def as_in_training(env):
        env = gym.wrappers.NormalizeObservation(env)
        env.obs_rms.mean, env.obs_rms.var, env.obs_rms.count = mean, spread**2, 10
        return env

    with pytest.raises(ValueError, match="has seen only 0"):
        estimate_gap("tiny", agent, 1000, wrap=gym.wrappers.NormalizeObservation)
    found = estimate_gap("tiny", agent, 10_000, wrap=as_in_training)
    assert abs(found.gap_percent - evaluate("tiny", rule).gap_percent) < 2 * found.ci95 < 0.1
