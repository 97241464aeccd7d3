"""Other people's packages, given the same problem."""

import ciw
import markovianbandit
import numpy as np
import pytest
from scipy import stats

from cloudroute_baselines import evaluate, make_policy, optimal_split, solve
from cloudroute_env import FiniteMDP, Instance, Node, load_instance
from support import load_quantecon, mdpsolver_policy

pytestmark = pytest.mark.slow

SMALL = Instance(9, 0.6, 0.45, "des", [Node(1, 4), Node(2, 1.5), Node(2, 1)])


@pytest.mark.parametrize("instance", ["tiny", SMALL])
def test_quantecon_finds_an_optimal_policy(instance):
    mdp = FiniteMDP(instance)
    rewards, transitions, states, actions = mdp.state_action_form()
    result = (
        load_quantecon()
        .markov.DiscreteDP(rewards, transitions, 1 - 1e-8, states, actions)
        .solve("policy_iteration")
    )
    assert result.v[0] * 1e-8 == pytest.approx(solve(instance).profit, abs=1e-6)
    assert evaluate(instance, lambda seen: result.sigma[mdp.state_number(seen)]).gap_percent < 1e-6


@pytest.mark.parametrize("instance", ["tiny", SMALL])
def test_mdpsolver_finds_an_optimal_policy(instance):
    assert evaluate(instance, mdpsolver_policy(instance)).gap_percent < 1e-6


@pytest.mark.parametrize("deadline", ["dbs", "des"])
def test_markovianbandit_finds_the_whittle_index(deadline):
    rate, servers, speed, theta = 3.0, 2, 1.3, 0.4
    jobs = np.arange(41)
    loss = theta * np.maximum(jobs - servers * (deadline == "dbs"), 0)
    death = speed * np.minimum(jobs, servers) + loss
    ticks = rate + death[-1]
    reject = np.diag(death[1:] / ticks, -1) + np.diag(1 - death / ticks)
    admit = reject + rate / ticks * (np.eye(41, k=1) - np.diag(jobs < 40))
    # The active action rejects. It is worth λ·φ(i) per unit of time in state i.
    bandit = markovianbandit.restless_bandit_from_P0P1_R0R1(admit, reject, -loss, -loss)
    with np.errstate(all="ignore"):  # The library also computes with memory that it never set.
        theirs = bandit.whittle_indices(check_indexability=False) / rate
    instance = Instance(rate, theta, 1, deadline, [Node(servers, speed, 40)])
    assert make_policy("rb", instance).indices[0][:12] == pytest.approx(theirs[:12], abs=1e-8)


def test_ciw_finds_the_profit_of_bs():
    instance, split = load_instance("tiny"), optimal_split("tiny")
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(float(rate)) for rate in split.rates[1:]],
        service_distributions=[ciw.dists.Exponential(n.service_rate) for n in instance.nodes],
        reneging_time_distributions=[ciw.dists.Exponential(instance.abandonment_rate)] * 2,
        number_of_servers=[node.servers for node in instance.nodes],
        routing=[[0.0, 0.0], [0.0, 0.0]],
    )
    profits = []
    for seed in range(12):
        ciw.seed(seed)
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(2050)
        lost = sum(
            r.record_type == "renege" and r.exit_date > 50 for r in simulation.get_all_records()
        )
        cost_rate = lost / 2000 + instance.outsourcing_cost * split.rates[0]
        profits.append(1 - cost_rate / instance.arrival_rate)
    assert abs(np.mean(profits) - split.profit) < 3.5 * stats.sem(profits) < 0.01
