"""The lab's scripts, run in a browser and held against the Python oracle."""

from dataclasses import replace

import numpy as np
import pytest

from cloudroute_baselines import evaluate, make_policy, optimal_split, regret_map, solve
from cloudroute_env import FiniteMDP, Instance, Node
from cloudroute_teaching.lab.page import _settings
from lab_support import POLICIES, START, as_agent, as_instance, open_lab

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def call(browser, tmp_path_factory):
    """Runs a function body with the model's exports, and with `solved` for the instance."""
    with open_lab(browser, tmp_path_factory.mktemp("lab")) as tab:
        tab.evaluate(
            """async () => {
                const names = ["mdp", "oracle", "solvers", "split", "learner", "run", "puzzles"];
                for (const n of names) Object.assign(window, await import(`lab/model/${n}.js`));
            }"""
        )
        yield lambda instance, body: tab.evaluate(
            f"system => {{ const solved = solve(system), mdp = solved.mdp; {body} }}",
            _settings(instance)["system"],
        )


def drawn(seed):
    """A system from anywhere within the sliders' reach."""
    rng = np.random.default_rng(seed)
    rates = np.array([8, 0.5, 4, 1]) * 10 ** rng.uniform(-1, 1, 4)
    servers = rng.integers(1, 13, 2).tolist()
    nodes = [
        Node(m, mu, int(rng.integers(m, 31))) for m, mu in zip(servers, rates[2:], strict=True)
    ]
    return Instance(*rates[:2], rng.integers(101) / 100, ["dbs", "des"][seed % 2], nodes)


SYSTEMS = {
    "start": START,
    "twins": Instance(5, 0.5, 0.4, "des", [Node(2, 1.5, 8)] * 2),
    "free outsourcing": replace(START, outsourcing_cost=0),
    "outsourcing at the full price": replace(START, outsourcing_cost=1),
    "no waiting room": replace(START, nodes=[Node(1, 4, 1), Node(12, 1, 12)]),
    "never empty": Instance(80, 0.05, 0.99, "dbs", [Node(12, 0.4, 30), Node(12, 0.1, 30)]),
    "nearly idle": Instance(0.8, 5, 0.5, "des", [Node(12, 40, 30), Node(12, 10, 30)]),
    "microseconds": Instance(8e-6, 5e-7, 0.5, "dbs", [Node(1, 4e-6, 10), Node(4, 1e-6, 10)]),
    **{f"seed {seed}": drawn(seed) for seed in range(16)},
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_every_figure_is_the_oracles(call, name):
    instance = SYSTEMS[name]
    found = call(
        instance,
        """const scores = Object.entries(solved.policies).map(([name, policy]) => {
            const { occupancy, ...figures } = score(solved, policy);
            return [name, { ...figures, regret: [...regretMap(solved, policy, occupancy)] }];
        });
        const regrets = [...solved.regrets];
        return { regrets, split: bestSplit(mdp), ...Object.fromEntries(scores) };""",
    )
    values = solve(instance).action_values
    assert found["regrets"] == pytest.approx(
        (values.max(1, keepdims=True) - values).ravel(), abs=1e-6
    )
    split = np.array(found["split"]) - optimal_split(instance).rates
    assert split / instance.arrival_rate == pytest.approx(0, abs=1e-6)
    for policy in POLICIES:
        exact, shown = evaluate(instance, policy), found[policy]
        assert shown["gap"] == pytest.approx(exact.gap_percent, abs=1e-6), policy
        assert shown["profit"] == pytest.approx(exact.profit, abs=1e-8), policy
        assert shown["regret"] == pytest.approx(
            regret_map(instance, policy).regret.ravel(), abs=1e-6
        )
        if policy != "optimal":  # Policies that tie for the optimum can differ in these.
            shares = [exact.outsourced, exact.abandoned]
            assert [shown["outsourced"], shown["refunded"]] == pytest.approx(shares, abs=1e-6), (
                policy
            )


@pytest.mark.parametrize("name", ["start", "never empty", "seed 1", "seed 2"])
def test_a_policy_of_random_actions_has_the_oracles_gap(call, name):
    instance = SYSTEMS[name]
    actions = np.random.default_rng(0).choice(3, FiniteMDP(instance).num_states, p=[0.1, 0.4, 0.5])
    body = f"return score(solved, policyFrom(mdp, (s) => only({actions.tolist()}[s]))).gap;"
    exact = evaluate(instance, as_agent(instance, actions))
    assert call(instance, body) == pytest.approx(exact.gap_percent, abs=1e-6)


@pytest.mark.parametrize("discount", [0.5, 0.9, 0.999])
def test_the_best_discounted_policy_is_the_oracles(call, discount):
    instance = replace(START, arrival_rate=9, abandonment_rate=0.3, deadline="des")
    found = call(instance, f"return score(solved, optimum(mdp, {discount}).policy).profit;")
    assert found == pytest.approx(solve(instance, discount=discount).profit, abs=1e-8)


@pytest.mark.parametrize("name", ["start", "twins", "never empty"])
def test_value_iteration_takes_the_textbooks_steps_and_its_bounds_close(call, name):
    instance = SYSTEMS[name]
    bounds = np.array(call(instance, "return [...valueIteration(mdp)].map((x) => x.bounds);"))
    mdp, optimum = FiniteMDP(instance), solve(instance).profit
    values = np.zeros(mdp.num_states)
    for step in range(30):
        change = (mdp.rewards.T + [p @ values for p in mdp.transitions]).max(axis=0) - values
        assert bounds[step] == pytest.approx([change.min(), change.max()], abs=1e-9)
        values += change
    assert bounds[:, 0].max() < optimum + 1e-9 < bounds[:, 1].min() + 2e-9
    assert bounds[-1] == pytest.approx([optimum, optimum], abs=1e-8)


def test_the_running_queues_earn_and_lose_what_the_oracle_says(call):
    found = call(
        START,
        """const run = new Run(solved);
        run.advance(1e6, solved.policies.bs);
        const { jobs, regret, counts } = run;
        return [jobs, run.profit(), regret / jobs, counts.outsourced / jobs];""",
    )
    exact = evaluate(START, "bs")
    assert found[0] == pytest.approx(1e6, abs=4000)
    loss = solve(START).profit - exact.profit
    assert found[1:] == pytest.approx([exact.profit, loss, exact.outsourced], abs=2e-3)


def test_q_learning_finds_the_discounted_action_values(call):
    instance = Instance(3, 1, 0.4, "des", [Node(1, 2, 2), Node(1, 1, 2)])
    table = call(
        instance,
        """const learner = new Learner(mdp, { exploration: 1, discount: 0.7, isCentred: false });
        learner.learnUntil(5e5);
        return [...learner.table];""",
    )
    assert table == pytest.approx(solve(instance, discount=0.7).action_values.ravel(), abs=0.01)


def test_the_puzzles_and_what_they_say_hold_for_the_oracle(call):
    found = call(START, "return PUZZLES.map((p) => [p.system, p.values(solve(p.system))]);")
    (idle, bet, looking, patience), values = zip(*found, strict=True)
    idle, bet, looking, patience = map(as_instance, (idle, bet, looking, patience))

    def costs(instance, jobs):
        row = solve(instance).action_values[FiniteMDP(instance).state_number(jobs)]
        return row.max() - row

    def profit(instance, policy, **changes):
        return evaluate(replace(instance, **changes), policy).profit

    assert values[0] == pytest.approx(costs(idle, [3, 0]), abs=1e-6)
    assert [costs(idle, [jobs, 0]).argmin() for jobs in (3, 5)] == [1, 2]
    assert costs(replace(idle, arrival_rate=4), [3, 0]).argmin() == 2

    assert values[1] == pytest.approx(costs(bet, [3, 5]), abs=1e-6)
    risks = make_policy("io", bet).indices
    assert [risks[0][3], risks[1][5]] == pytest.approx([0.27, 0.2], abs=0.005)
    assert np.argmin(values[1]) == 0
    assert costs(replace(bet, arrival_rate=6), [3, 5]).argmin() > 0

    assert values[2] == pytest.approx([profit(looking, p) for p in ("jsq", "io", "bs")], abs=1e-6)
    assert np.argmax(values[2]) == 2
    assert profit(looking, "io", arrival_rate=7) > profit(looking, "bs", arrival_rate=7)

    selfish, best = (
        [profit(patience, policy, abandonment_rate=rate) for rate in (1, 0.5, 0.25)]
        for policy in ("io", "optimal")
    )
    assert values[3] == pytest.approx(selfish, abs=1e-6)
    assert np.diff(selfish).max() < 0 < np.diff(best).min()
