"""With the most regimes that an instance may have, work is done or is refused at once."""

from dataclasses import replace

import pytest

from cloudroute_baselines import evaluate, make_policy, solve, upper_bound
from cloudroute_env import FiniteMDP, Instance, Node, Regime, TooLargeError, load_instance


def with_regimes(instance):
    return replace(instance, regimes=[Regime(f"r{z}", 5.0) for z in range(200)])


def test_regimes_that_are_all_alike_change_no_profit():
    plain = Instance(3, 0.6, 0.5, "dbs", [Node(1, 2, 3), Node(1, 1, 2)])
    many = with_regimes(plain)
    assert solve(many).profit == pytest.approx(solve(plain).profit, abs=2e-9)
    assert evaluate(many, "round-robin").profit == pytest.approx(
        evaluate(plain, "round-robin").profit, abs=1e-9
    )


@pytest.mark.parametrize(
    "work",
    [upper_bound, lambda i: make_policy("pi", i), lambda i: make_policy("lagrangian", i)],
    ids=["bound", "pi", "lagrangian"],
)
def test_a_node_with_too_many_levels_is_refused(work):
    with pytest.raises(TooLargeError, match="fewer regimes or lower capacities"):
        work(with_regimes(Instance(20, 0.5, 0.5, "dbs", [Node(20, 1, 50_000)])))


def test_too_long_a_list_of_states_is_refused():
    mdp = FiniteMDP(with_regimes(load_instance("base1-dbs")))
    assert mdp.observation(mdp.num_states - 1).sum() == sum(mdp.instance.capacities) + 1
    with pytest.raises(TooLargeError, match="a list of the states"):
        mdp.state_action_form()
