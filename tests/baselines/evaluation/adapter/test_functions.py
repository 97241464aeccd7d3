"""Functions that are stochastic, have memory or mix up a batch are caught, and then run."""

import itertools
import random

import numpy as np
import pytest
import torch

from cloudroute_baselines import compare, estimate_gap, evaluate, regret_map, simulate
from cloudroute_env import FiniteMDP, Instance, Node, make_fleet
from support import round_robin_profit

PAIR = Instance(4, 0.5, 0.5, "des", [Node(1, 3, 4), Node(2, 1, 4)])


def shortest(seen):
    return 1 + seen.argmin(axis=1)


def exploring(draw, rate=0.1):
    """Outsources a job with the probability `rate`."""
    return lambda seen: np.where(draw(len(seen)) < rate, 0, shortest(seen))


def as_probabilities(seen):
    return 0.9 * np.eye(3)[shortest(seen)] + [0.1, 0, 0]


SEEDS = itertools.count()
DRAWS = {
    "its own generator": lambda: np.random.default_rng(0).random,
    "NumPy": lambda: np.random.random,
    "torch": lambda: lambda rows: torch.rand(rows).numpy(),
    "Python": lambda: lambda rows: np.array([random.random() for _ in range(rows)]),
    "one draw for a whole batch": lambda: lambda rows: np.full(rows, random.random()),
    "a new generator each time": lambda: (
        lambda rows: np.random.default_rng(next(SEEDS)).random(rows)
    ),
}


@pytest.mark.parametrize("source", DRAWS)
def test_a_function_that_is_stochastic(source):
    agent = exploring(DRAWS[source]())
    for use in (evaluate, regret_map):
        with pytest.raises(ValueError, match=r"is stochastic.* estimate_gap"):
            use("tiny", agent)
    found, exact = estimate_gap("tiny", agent, 20_000), evaluate("tiny", as_probabilities)
    assert abs(found.gap_percent - exact.gap_percent) < 2 * found.ci95 < 0.1 * exact.gap_percent


def test_rare_random_actions_are_caught():
    with pytest.raises(ValueError, match="is stochastic"):
        evaluate("base1-dbs", exploring(np.random.default_rng(0).random, 0.002))


def test_simulate_lets_a_function_draw_for_every_job():
    found = simulate("tiny", exploring(np.random.default_rng(0).random), 100_000)
    assert abs(found.profit - evaluate("tiny", as_probabilities).profit) < 2 * found.ci95 < 0.01


def test_looking_at_an_agent_leaves_the_global_generators_as_they_were():
    before = torch.get_rng_state(), random.getstate()
    with pytest.raises(ValueError, match="is stochastic"):
        evaluate("tiny", exploring(lambda rows: random.random() * torch.rand(rows).numpy()))
    assert torch.equal(torch.get_rng_state(), before[0])
    assert random.getstate() == before[1]


def test_a_seed_decides_the_estimate_and_leaves_the_global_generators_alone():
    agent, before = exploring(lambda rows: torch.rand(rows).numpy()), torch.get_rng_state()
    first, again, other = (estimate_gap("tiny", agent, 2000, seed) for seed in (1, 1, 2))
    assert first == again != other
    assert torch.equal(torch.get_rng_state(), before)


def by_job():
    turns = itertools.cycle([1, 2])
    return lambda seen: [next(turns) for _ in seen]


def by_call():
    turns = itertools.cycle([1, 2])
    return lambda seen: np.full(len(seen), next(turns))


class ByRow:
    turns = None

    def predict(self, seen, deterministic=True):
        self.turns = np.ones(len(seen), int) if self.turns is None else 3 - self.turns
        return self.turns, None


class ByState:
    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        state = np.ones(len(seen), int) if state is None else 3 - state
        return state, state


@pytest.mark.parametrize("make", [by_job, by_call, ByRow, ByState])
def test_round_robin_however_it_keeps_its_turn(make):
    for use in (evaluate, regret_map):
        with pytest.raises(ValueError, match=r"has memory.* estimate_gap"):
            use(PAIR, make())
    found, truth = estimate_gap(PAIR, make(), 30_000), round_robin_profit(PAIR)
    assert abs(found.profit - truth) < 2 * found.ci95 / 100 < 0.003
    for workload in (None, {}):
        simulated = simulate(PAIR, make(), 10_000, workload=workload)
        assert abs(simulated.profit - truth) < 2 * simulated.ci95 < 0.03


def test_memory_that_seldom_matters_is_caught():
    def hysteresis(seen, shut=[False]):  # noqa: B006
        shut[0] = seen.sum() > 40 or (shut[0] and seen.sum() > 20)
        return np.where(shut[0], 0, shortest(seen))

    with pytest.raises(ValueError, match="has memory"):
        evaluate("base1-dbs", hysteresis)


@pytest.mark.parametrize(
    "agent",
    [
        lambda seen: shortest((seen - seen.mean(axis=0)) / (1 + seen.std(axis=0))),
        lambda seen: 1 + np.arange(len(seen)) % 2,
    ],
)
@pytest.mark.parametrize("use", [evaluate, simulate, estimate_gap])
def test_an_answer_that_depends_on_the_batch_is_refused(use, agent):
    with pytest.raises(ValueError, match="depends on the others in the batch"):
        use("tiny", agent)


def test_dropout_is_caught_until_it_is_switched_off():
    torch.manual_seed(0)
    network = torch.nn.Sequential(
        torch.nn.Linear(2, 32), torch.nn.Dropout(), torch.nn.Linear(32, 3)
    )

    def agent(seen):
        return network(torch.as_tensor(seen)).squeeze().softmax(dim=1)  # It fails on one row.

    with pytest.raises(ValueError, match="is stochastic"):
        evaluate("tiny", agent)
    network.eval()
    mdp = FiniteMDP("tiny")
    table = agent(mdp.states.astype(np.float32))
    looked_up = evaluate("tiny", lambda seen: table[mdp.state_number(seen)])
    assert evaluate("tiny", agent).profit == pytest.approx(looked_up.profit)
    whole = torch.nn.Sequential(network, torch.nn.Softmax(dim=1))
    assert evaluate("tiny", whole).profit == pytest.approx(looked_up.profit)


@pytest.mark.parametrize("workload", [None, {"arrivals": "bursty"}])
@pytest.mark.slow
def test_an_agent_with_memory_meets_the_same_jobs_as_the_others(workload):
    class Remembering:
        def predict(self, seen, state=None, deterministic=True):
            return shortest(seen), 0

    agents = {"plain": shortest, "remembering": Remembering()}
    result = compare(make_fleet(10, abandonment_rate=5), agents, jobs=2000, workload=workload)
    assert result["remembering"].profit == pytest.approx(result["plain"].profit, abs=1e-12)


def test_rounding_between_identical_nodes_is_not_taken_for_memory():
    torch.manual_seed(0)
    score = torch.nn.Sequential(torch.nn.Linear(1, 50), torch.nn.Softplus(), torch.nn.Linear(50, 1))
    for weights in score.parameters():
        weights.data.abs_()
    triplets = Instance(5, 0.5, 0.5, "dbs", [Node(2, 1, 4)] * 3)
    found = evaluate(
        triplets, lambda seen: 1 + score(torch.tensor(seen)[..., None])[..., 0].argmin(dim=1)
    )
    assert found.profit == pytest.approx(evaluate(triplets, shortest).profit)
