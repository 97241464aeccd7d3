"""`policy_values`, the discounted `solve` and the matrices from job to job."""

import itertools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

from cloudroute_baselines import evaluate, policy_values, solve
from cloudroute_baselines.oracle import elimination
from cloudroute_env import FiniteMDP, Instance, Node, TooLargeError, load_instance
from cloudroute_env.model.instance import context_arrays
from support import FLEETS, ID, instances, load_quantecon, scenarios, with_everything, written_out

CRITERIA = list(itertools.product([None, 0.6, 0.99], ["expected", "realized"]))


def one_price(instance):
    return replace(instance, classes=[replace(each, price=3) for each in instance.classes])


def stochastic(instance):
    mdp = FiniteMDP(instance)
    table = np.random.default_rng(0).dirichlet(np.ones(mdp.num_actions), mdp.num_states)
    return table, lambda seen: table[mdp.state_number(seen)]


def by_hand(instance, reward):
    """Rewards (s, a) and transitions (s, a, s) from job to job, by loops over the rates."""
    arrays, mdp, theta = context_arrays(instance), FiniteMDP(instance), instance.abandonment_rate
    counts = list(itertools.product(*(range(top + 1) for top in instance.capacities)))
    regimes, classes = arrays.shape
    places = {key: n for n, key in enumerate(itertools.product(range(regimes), counts))}
    rates, losses = np.zeros((len(places), len(places))), np.zeros(len(places))
    for (z, jobs), n in places.items():
        for k, (node, i) in enumerate(zip(instance.nodes, jobs, strict=True)):
            lost = theta * (i if instance.deadline == "des" else max(i - node.servers, 0))
            served = node.service_rate * arrays.speeds[z, k] * min(i, node.servers)
            losses[n] += lost
            if i:
                rates[n, places[z, (*jobs[:k], i - 1, *jobs[k + 1 :])]] = lost + served
        for y in range(regimes):
            rates[n, places[y, jobs]] += arrays.switching[z, y]
    arriving = np.repeat(instance.arrival_rate * arrays.arrivals, len(counts))
    stays = np.linalg.inv(np.diag(arriving + rates.sum(axis=1)) - rates)
    finds = (stays * arriving).reshape(-1, regimes, 1, len(counts)) * arrays.shares[:, None]
    rewards = np.empty((mdp.num_states, mdp.num_actions))
    moves = np.empty((*rewards.shape, mdp.num_states))
    for s, (z, j, jobs) in enumerate(itertools.product(range(regimes), range(classes), counts)):
        for a in range(mdp.num_actions):
            after, cost, k = list(jobs), arrays.outsourcing[z, j], a - 1
            if a and jobs[k] < instance.capacities[k] and arrays.allowed[j, k]:
                after[k], cost = jobs[k] + 1, arrays.fees[j, k]
            n = places[z, tuple(after)]
            moves[s, a] = finds[n].ravel()
            rewards[s, a] = arrays.prices[j] * (1 - stays[n] @ losses) - cost
    return (rewards if reward == "realized" else mdp._profits()), moves


def dense_values(rewards, moves, table, discount):
    chain, earned = np.einsum("sa,sat->st", table, moves), (table * rewards).sum(axis=1)
    unit = np.eye(len(chain))
    occupancy = np.linalg.solve((unit - chain + 1).T, np.ones(len(chain)))
    if discount:
        states = np.linalg.solve(unit - discount * chain, earned)
        return states, rewards + discount * moves @ states, occupancy
    gain = occupancy @ earned
    states = np.linalg.solve(unit - chain + occupancy, earned - gain)
    return states, rewards - gain + moves @ states, occupancy


def check_against_dense(instance):
    table, agent = stochastic(instance)
    for discount, reward in CRITERIA:
        system = one_price(instance) if reward == "realized" else instance
        states, actions, occupancy = dense_values(*by_hand(system, reward), table, discount)
        found = policy_values(system, agent, discount=discount, reward=reward)
        np.testing.assert_allclose(found.state_values, states, 0, 1e-7)
        np.testing.assert_allclose(found.action_values, actions, 0, 1e-7)
        np.testing.assert_allclose(found.advantages, actions - states[:, None], 0, 1e-7)
        np.testing.assert_allclose(found.occupancy, occupancy, 0, 1e-9)


@settings(max_examples=12)
@given(instances(2) | scenarios(2))
def test_the_values_are_those_of_dense_linear_algebra(instance):
    check_against_dense(instance)


@pytest.mark.parametrize("deadline", ["dbs", "des"])
def test_and_so_are_those_of_the_sweeps(deadline, monkeypatch):
    monkeypatch.setattr(elimination, "_MAX_WORK", 0)
    check_against_dense(with_everything(deadline))


@pytest.mark.parametrize("reward", ["expected", "realized"])
@pytest.mark.parametrize("instance", [load_instance("tiny"), one_price(with_everything("des"))])
def test_quantecon_finds_the_same_on_the_matrices_from_job_to_job(instance, reward):
    rewards, moves, *pairs = FiniteMDP(instance).state_action_form(per_job=True, reward=reward)
    own_rewards, own_moves = by_hand(instance, reward)
    np.testing.assert_allclose(rewards, own_rewards.ravel(), 0, 1e-12)
    np.testing.assert_allclose(moves.toarray().ravel(), own_moves.ravel(), 0, 1e-12)
    problem = load_quantecon().markov.DiscreteDP(rewards, moves, 0.95, *pairs)
    ours = solve(instance, discount=0.95, reward=reward)
    np.testing.assert_allclose(ours.action_values.max(axis=1), problem.solve().v, 0, 1e-7)
    other = solve(instance).policy
    values = policy_values(instance, other, discount=0.95, reward=reward).state_values
    np.testing.assert_allclose(values, problem.evaluate_policy(other.actions), 0, 1e-7)


@pytest.mark.parametrize("reward", ["expected", "realized"])
@pytest.mark.parametrize("action", [0, 1])
def test_q_is_the_mean_return_in_the_environment_even_with_unequal_prices(reward, action):
    instance, rng = with_everything("des"), np.random.default_rng(0)
    start, mdp = [4, 5, 1, 0, 0, 0, 1, 0], FiniteMDP(instance)
    envs = gym.make_vec(ID, 20_000, instance=instance, reward=reward)
    envs.reset(seed=0, options={"state": start})
    returns = envs.step(np.full(20_000, action))[1].copy()
    for step in range(1, 40):
        returns += 0.8**step * envs.step(rng.integers(3, size=20_000))[1]
    values = policy_values(instance, "random", discount=0.8, reward=reward)
    exact = values.action_values[mdp.state_number(start), action]
    assert returns.mean() == pytest.approx(exact, abs=4 * returns.std() / np.sqrt(len(returns)))


def test_under_a_discount_the_realized_reward_can_have_a_worse_optimal_policy():
    expected, realized = (
        solve("base1-des", discount=0.99, reward=r) for r in ("expected", "realized")
    )
    assert realized.profit < expected.profit - 1e-3
    assert realized.profit == pytest.approx(evaluate("base1-des", realized.policy).profit, abs=1e-9)
    assert solve("tiny", reward="realized").profit == solve("tiny").profit


def test_replicas_have_the_values_of_their_nodes_written_out():
    fleet = replace(FLEETS["six"], nodes=[Node(1, 3, 3, replicas=2), Node(2, 1, 4, replicas=2)])
    ours, theirs = (solve(x, discount=0.9, reward="realized") for x in (fleet, written_out(fleet)))
    np.testing.assert_allclose(ours.action_values, theirs.action_values, 0, 1e-7)
    values = policy_values(fleet, ours.policy, discount=0.9, reward="realized")
    np.testing.assert_allclose(values.action_values, theirs.action_values, 0, 1e-7)


def test_the_occupancy_is_in_a_trap_that_takes_very_long_to_reach():
    """Sweeps from the empty state seem to settle long before any mass gets there."""
    instance = Instance(100, 1e-3, 0.4, "dbs", [Node(1, 1, 60), Node(1, 1, 60)])
    chances = lambda jobs: np.where(jobs < 8, 1e-4, 0.5)  # noqa: E731

    def agent(seen):
        joining = chances(seen.astype(float))
        return np.column_stack([1 - joining.sum(axis=1), joining])

    occupancy = policy_values(instance, agent).occupancy.reshape(61, 61)
    assert occupancy[55:, 55:].sum() == pytest.approx(1, abs=1e-6)


def test_what_has_no_exact_values_is_refused():
    with pytest.raises(ValueError, match="takes the nodes in turn"):
        policy_values("tiny", "round-robin")
    with pytest.raises(TooLargeError):
        policy_values("fleet10-dbs", "pi")
    with pytest.raises(ValueError, match="reward"):
        solve("tiny", reward="true")
    with pytest.raises(ValueError, match="per_job=True"):
        FiniteMDP("tiny").state_action_form(reward="realized")
    with pytest.raises(ValueError, match="unequal prices"):
        FiniteMDP(with_everything("dbs")).state_action_form(per_job=True, reward="realized")
    with pytest.raises(TooLargeError, match="between jobs"):
        FiniteMDP(Instance(1, 1, 0.4, "dbs", [Node(1, 1, 99)] * 2)).state_action_form(per_job=True)
