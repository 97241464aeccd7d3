import numpy as np
import pytest
from hypothesis import given

from cloudroute_baselines import ConvergenceError, evaluate, solve
from cloudroute_env import FiniteMDP, Instance, Node, TooLargeError, make_fleet
from support import dense_occupancy, instances

SOLVERS = ["value-iteration", "policy-iteration", "lp"]


@given(instances())
def test_the_three_solvers_agree_and_their_policies_attain_it(instance):
    solutions = [solve(instance, method) for method in SOLVERS]
    mdp = FiniteMDP(instance)
    for solution in solutions:
        low, high = solution.bounds
        assert low <= solution.profit <= high <= low + 1e-9
        table = solution.policy.probabilities(mdp.states)
        profit = dense_occupancy(instance, table) @ (table * mdp.rewards).sum(axis=1)
        assert low - 1e-10 <= profit <= high + 1e-10
        assert solution.profit == pytest.approx(solutions[0].profit, abs=1e-8)


def test_erlangs_loss_formula():
    # With no waiting room under DBS nobody abandons, and only blocked jobs cost anything.
    blocking = 1.0
    for servers in range(1, 2001):
        blocking = 1990 * blocking / (servers + 1990 * blocking)
    for method in (None, "policy-iteration"):
        solution = solve(Instance(1990, 1, 0.5, "dbs", [Node(2000, 1, 2000)]), method)
        assert solution.profit == pytest.approx(1 - 0.5 * blocking, abs=1e-9)


def test_the_lp_policy_is_optimal_in_states_it_never_visits():
    mdp = FiniteMDP("base2-des")
    values, actions = solve("base2-des").action_values, solve("base2-des", "lp").policy.actions
    assert (values.max(axis=1) - values[np.arange(mdp.num_states), actions]).max() < 1e-6


def test_the_bias_solves_the_optimality_equation():
    solution = solve("tiny")  # λ = 5, θ = C = 0.5; one server of rate 3, and two of rate 1.
    h = solution.bias.reshape(7, 6)
    x, y = 2, 3
    losses = 0.5 * (x - 1), 0.5 * (y - 2)
    rate = sum(losses) + 5 * min(0.5, h[x + 1, y] - h[x, y], h[x, y + 1] - h[x, y])
    rate += (3 + losses[0]) * (h[x - 1, y] - h[x, y]) + (2 + losses[1]) * (h[x, y - 1] - h[x, y])
    assert 1 - rate / 5 == pytest.approx(solution.profit, abs=1e-9)
    assert h[0, 0] == 0


@pytest.mark.parametrize("method", [None, *SOLVERS])
def test_two_iterations_are_reported_as_not_converged(method):
    with pytest.raises(ConvergenceError, match="did not converge") as caught:
        solve("base1-dbs", method, max_iterations=2)
    low, high = caught.value.bounds
    assert low < 0.9750347019 < high


def test_a_stiff_chain_is_handed_to_policy_iteration():
    instance = Instance(0.02, 0.001, 0.9, "dbs", [Node(1, 0.01, 30), Node(2, 300, 2)])
    solution = solve(instance)
    assert solution.profit == pytest.approx(evaluate(instance, solution.policy).profit, abs=1e-9)
    assert solution.profit >= evaluate(instance, "pi").profit - 1e-9


@pytest.mark.parametrize("function", [solve, FiniteMDP, lambda fleet: evaluate(fleet, "pi")])
def test_too_large_is_refused_with_the_count_and_the_alternative(function):
    with pytest.raises(TooLargeError, match=r"\de\+\d+ states.*use simulate"):
        function(make_fleet(1000))


@pytest.mark.parametrize("method", SOLVERS[:2])
def test_discounting_against_dense_value_iteration(method):
    mdp, gamma = FiniteMDP("tiny"), 0.9
    arrival, identity = 5 / mdp.tick_rate, np.eye(mdp.num_states)
    idle = mdp.transitions[0].toarray()
    wait = arrival * np.linalg.inv(identity - idle + arrival * identity)
    steps = np.array([(identity + (p.toarray() - idle) / arrival) @ wait for p in mdp.transitions])
    q = np.zeros(mdp.rewards.shape)
    for _ in range(400):
        q = mdp.rewards + gamma * (steps @ q.max(axis=1)).T
    solution = solve("tiny", method, discount=gamma)
    assert solution.action_values == pytest.approx(q, abs=1e-7)
    assert solution.profit == pytest.approx(evaluate("tiny", solution.policy).profit, abs=1e-9)


@pytest.mark.parametrize("method", ["value-iteration", "policy-iteration", "lp"])
@pytest.mark.stored
def test_of_equal_actions_the_first_is_taken(method):
    """The two nodes are alike, so they tie whenever they hold the same number of jobs."""
    instance = Instance(0.9, 1 / 240, 0.4, "dbs", [Node(5, 1 / 12, 17)] * 2)
    states, actions = FiniteMDP(instance).states, solve(instance, method).policy.actions
    assert set(actions[states[:, 0] == states[:, 1]]) == {0, 1}
