import runpy

import numpy as np
import pytest
import torch
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import VecNormalize

from cloudroute_baselines import check_advantages, check_gradient, evaluate, policy_values
from cloudroute_env import FiniteMDP
from cloudroute_training import make_vec_env
from support import ROOT, with_everything

MDP = FiniteMDP("tiny")


def batch(size=100_000):
    rng, exact = np.random.default_rng(0), policy_values("tiny", "random", discount=0.9)
    states, actions = rng.choice(42, size, p=exact.occupancy), rng.integers(3, size=size)
    return states, actions, exact.advantages[states, actions], rng.normal(size=size)


def checked(states, actions, estimates):
    return check_advantages("tiny", "random", MDP.states[states], actions, estimates, discount=0.9)


def test_noise_is_variance_and_no_bias():
    states, actions, exact, noise = batch()
    found = checked(states, actions, exact + 2 * noise)
    assert found.variance == pytest.approx(4, rel=0.02)
    assert max(found.bias, found.action_bias) < found.noise < 0.05
    assert checked(states, actions, exact).cosine == pytest.approx(1)
    assert checked(states, actions, -exact).cosine == pytest.approx(-1)


def test_an_error_of_the_baseline_is_told_from_one_between_actions():
    states, actions, exact, noise = batch()
    baseline = checked(states, actions, exact + noise + np.where(states % 2, 0.3, -0.3))
    assert baseline.bias == pytest.approx(0.3, abs=0.01)
    assert baseline.action_bias < baseline.noise
    between = checked(states, actions, exact + noise + 0.3 * (actions - 1))
    assert between.action_bias == pytest.approx(0.3 * np.sqrt(2 / 3), abs=0.01)


def test_a_batch_that_does_not_fit_is_refused():
    states, actions, exact, _ = batch(12)
    seen = MDP.states[states]
    for agent, *arrays, message in [
        ("random", seen, actions[1:], exact, "shapes"),
        ("random", seen.reshape(3, 4, 2), actions.reshape(4, 3), exact.reshape(4, 3), "shapes"),
        ("random", seen, actions + 1, exact, "from 0 to 2"),
        ("random", seen / 7, actions, exact, "observation"),
        ("random", seen, actions, exact * np.nan, "finite"),
        ("random", seen[:1], actions[:1], exact[:1], "too small"),
        ("optimal", seen, actions, exact, "action probabilities"),
        (lambda x: np.tile([0, 0.5, 0.5], (len(x), 1)), seen, actions, exact, "never takes"),
    ]:
        with pytest.raises(ValueError, match=message):
            check_advantages("tiny", agent, *arrays, discount=0.9)


def slope(network, profit, direction, step):
    """Of the exact profit, by central differences."""
    start, profits = torch.nn.utils.parameters_to_vector(network.parameters()).detach(), []
    for sign in (1, -1, 0):
        moved = start + sign * step * torch.as_tensor(direction).to(start)
        torch.nn.utils.vector_to_parameters(moved, network.parameters())
        profits.append(profit())
    return (profits[0] - profits[1]) / (2 * step)


def test_without_a_discount_the_exact_gradient_is_that_of_the_profit():
    torch.manual_seed(0)
    instance = with_everything("des")
    network = torch.nn.Sequential(torch.nn.Linear(8, 3), torch.nn.Softmax(dim=1)).double()
    exact = check_gradient(instance, network, np.ones(27), discount=None).exact
    direction = np.random.default_rng(0).normal(size=27)
    found = slope(network, lambda: evaluate(instance, network).profit, direction, 1e-4)
    assert exact @ direction == pytest.approx(found, rel=1e-3)


def test_a_models_gradient_goes_through_its_normaliser():
    model = A2C("MlpPolicy", VecNormalize(make_vec_env("tiny", 16)), seed=0).learn(400)
    size = sum(each.numel() for each in model.policy.parameters())
    exact = check_gradient("tiny", model, torch.ones(size), discount=None).exact
    profit = lambda: evaluate("tiny", model, deterministic=False).profit  # noqa: E731
    length = np.linalg.norm(exact)
    assert slope(model.policy, profit, exact / length, 1e-2) == pytest.approx(length, rel=0.01)


def test_the_noise_of_gradients_is_not_counted_as_bias():
    exact = check_gradient("tiny", "random", np.ones(126), discount=0.9).exact
    noise = np.random.default_rng(0).normal(size=(200, 126)) * np.linalg.norm(exact) / 126**0.5
    found = check_gradient("tiny", "random", 1.5 * exact + 2 * noise, discount=0.9)
    assert (found.bias, found.variance) == pytest.approx((0.5, 4), rel=0.05)
    assert found.cosine == pytest.approx(1.5 / 2.5, abs=0.02)
    with pytest.raises(ValueError, match="126 entries"):
        check_gradient("tiny", "random", np.ones(5), discount=0.9)


@pytest.mark.slow
def test_gae_trades_bias_for_variance(capsys):
    runpy.run_path(ROOT / "examples" / "gae_lambda.py")
    text = capsys.readouterr().out
    _, bias, variance, gradient_bias, *_ = np.loadtxt(text.splitlines()[2:]).T
    assert (np.diff(bias) < 0).all()
    assert (np.diff(variance) > 0).all()
    assert gradient_bias[-1] < 0.05 < 0.3 < gradient_bias[0]
