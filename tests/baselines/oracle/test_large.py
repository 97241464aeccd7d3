"""The parts of the solver that only large grids reach, on grids that are made to reach them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cloudroute_baselines import compare, evaluate, make_policy, solve
from cloudroute_baselines.oracle import bellman as _bellman
from cloudroute_baselines.oracle import policy_evaluation as _policy_evaluation
from cloudroute_baselines.oracle import solve as _solve
from cloudroute_baselines.oracle import value_iteration as _value_iteration
from cloudroute_baselines.oracle.states.box import BLOCK, RegimeRates
from cloudroute_baselines.oracle.states.lattice import Lattice
from cloudroute_baselines.oracle.states.space import StateGrid
from cloudroute_env import FiniteMDP, Instance, Node, TooLargeError
from cloudroute_env.support import _threads
from support import call_centre, instances

TWO_SITES = Instance(1900, 30, 0.3, "dbs", [Node(40, 12), Node(120, 12)])


@pytest.fixture(autouse=True)
def nothing_kept():
    _solve._last.clear()
    _solve.optimal_profit.cache_clear()


@pytest.fixture
def coarse_grids(monkeypatch):
    """Coarse grids at any size, and no elimination on the finest."""
    monkeypatch.setattr(_value_iteration, "_LEAST_COARSENED", 0)
    monkeypatch.setattr(_value_iteration, "_SLOW_TICKS", 0)
    monkeypatch.setattr(_policy_evaluation, "sweep_budget", lambda grid: 10**6)


@given(
    st.lists(st.sampled_from([1, 2, 3, 7, 23, 512, 513, 700]), min_size=1, max_size=2),
    st.integers(1, 5),
)
def test_the_windows_hold_each_nodes_value_in_every_state(shape, more):
    values = [1e3 * k + np.arange(levels) + [[0], [0.5]] for k, levels in enumerate([more, *shape])]
    grid = Lattice(values, RegimeRates(np.ones(2), 1 - np.eye(2), np.full(2, 0.5)))
    block, place = np.divmod(np.arange(grid.cells), BLOCK)
    windows = grid.windows.reshape(2, -1, len(values))
    for k, jobs in enumerate(np.indices(grid.shape)):
        found = grid.table(values)[windows[:, block, k] + place]
        assert np.array_equal(found, values[k][:, jobs.ravel()])


@given(instances(), st.integers(0, 9))
def test_a_sweep_against_the_exported_matrices(instance, seed):
    mdp, operator = FiniteMDP(instance), _bellman.OptimalityOperator(StateGrid(instance), 1.0)
    operator.values[0] = h = np.random.default_rng(seed).normal(size=mdp.num_states)
    ticks = mdp.tick_rate / instance.arrival_rate
    costs = 1 - mdp.rewards + ticks * np.array([p @ h - h for p in mdp.transitions]).T
    assert operator.residuals()[0] == pytest.approx(costs.min(axis=1), abs=1e-10)
    assert costs[np.arange(len(h)), operator.actions()] == pytest.approx(
        costs.min(axis=1), abs=1e-10
    )


def test_the_call_centre():
    solution = solve(call_centre())
    assert solution.bounds[0] - 5e-9 < 0.99266346 < solution.bounds[1] + 5e-9
    assert solution.iterations < 6960 / 4


def test_the_same_bits_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(_threads, "LEAST_BLOCKS", 10)
    monkeypatch.setattr(_bellman, "LEAST_BLOCKS", 10)
    instance, found = call_centre(0.2), []
    for threads in (1, 2, 3):
        monkeypatch.setattr(_threads, "thread_count", lambda threads=threads: threads)
        found.append((solve(instance).bias.tobytes(), evaluate(instance, "residual")))
    assert found[0] == found[1] == found[2]


def drawn_policy(kind):
    mdp, rng = FiniteMDP(TWO_SITES), np.random.default_rng(0)
    table = rng.dirichlet([1, 3, 9], mdp.num_states)
    if kind == "stripes":  # A policy that no coarse grid resembles.
        table = np.eye(3)[np.where(mdp.states.sum(axis=1) % 2, 1, 2)]
    return lambda seen: table[mdp.state_number(seen)]


@pytest.mark.parametrize("name", ["optimal", "io", "rb", "two-choices", "stochastic", "stripes"])
@pytest.mark.parametrize("together", [0, 10**9])
def test_coarse_grids_against_elimination(name, together, request, monkeypatch):
    agent = (
        drawn_policy(name) if name in ("stochastic", "stripes") else make_policy(name, TWO_SITES)
    )
    monkeypatch.setattr(_policy_evaluation, "sweep_budget", lambda grid: 0)
    direct = evaluate(TWO_SITES, agent)
    request.getfixturevalue("coarse_grids")
    monkeypatch.setattr(_policy_evaluation, "_MOST_TOGETHER", together)
    swept = evaluate(TWO_SITES, agent)
    assert (swept.outsourced, swept.abandoned) == pytest.approx(
        (direct.outsourced, direct.abandoned), abs=5e-10
    )


@pytest.mark.usefixtures("coarse_grids")
@pytest.mark.parametrize("factor", [50, np.nan])
def test_a_correction_that_does_harm_is_given_up(factor, monkeypatch):
    def harmful(operator):
        return lambda *_: operator.values.__imul__(factor)

    right = solve(TWO_SITES, "policy-iteration").profit
    monkeypatch.setattr(_value_iteration, "corrected_sweeps", harmful)
    assert solve(TWO_SITES, "value-iteration").profit == pytest.approx(right, abs=1e-9)


def test_a_comparison_solves_once(monkeypatch):
    calls, solver = [], _solve.optimum_on
    monkeypatch.setattr(_solve, "optimum_on", lambda *how: calls.append(how) or solver(*how))
    monkeypatch.setattr(_solve, "_WORTH_KEEPING", 0)
    result = compare(TWO_SITES, ["optimal", "bs", "pi"])
    assert len(calls) == 1
    as_any_agent = evaluate(TWO_SITES, solve(TWO_SITES).policy.probabilities)
    assert result["optimal"].abandoned == pytest.approx(as_any_agent.abandoned, abs=1e-9)


@given(instances(), st.sampled_from(["bs", "random"]))
def test_the_closed_form_of_a_split_against_its_chain(instance, name):
    policy = make_policy(name, instance)
    closed, chain = evaluate(instance, policy), evaluate(instance, policy.probabilities)
    assert (closed.outsourced, closed.abandoned) == pytest.approx(
        (chain.outsourced, chain.abandoned), abs=1e-9
    )


def test_the_limits_on_the_states():
    def with_states(millions):  # No job is worth taking, so the optimum needs few of the states.
        return Instance(1, 9, 0.5, "des", [Node(1, 1, 999), Node(1, 1, 1000 * millions - 1)])

    assert evaluate(with_states(50), "pi").profit == pytest.approx(0.5)
    assert compare(with_states(5), "pi").gap_to == "optimum"
    assert compare(with_states(6), "pi").gap_to == "upper bound"
    for function in (solve, lambda instance: evaluate(instance, "pi")):
        with pytest.raises(TooLargeError, match="limit of 50,000,000"):
            function(with_states(51))


def test_a_simulation_does_not_wait_for_a_slow_optimum(monkeypatch):
    monkeypatch.setattr(_solve, "optimum_on", None)
    result = compare(call_centre(), jobs=20_000)
    assert (result.gap_to, result.policies[0].name) == ("upper bound", "bs")
