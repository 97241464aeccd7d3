import ciw
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from scipy import stats

from cloudroute_baselines import evaluate, make_policy, simulate
from cloudroute_baselines.policies.catalogue import POLICIES
from cloudroute_env import Instance, Log, Node, load_workload
from cloudroute_training import load_agent, train

ID = "cloudroute_env:CloudRouteJobs-v0"
LOG = Log(np.cumsum(np.random.default_rng(0).exponential(size=700)))


def five_jobs(tmp_path):
    rows = ["time_s,size,patience", "0,4,9", "1,2,0.5", "1.25,4,2", "3,1,9", "3.5,2,1.25"]
    (tmp_path / "five.csv").write_text("\n".join(rows))
    (tmp_path / "five.toml").write_text(
        'arrivals = {kind = "log", path = "five.csv", rescale = false}\n'
        'sizes = {kind = "log", column = "size", rescale = false}\n'
        'deadlines = {kind = "log", column = "patience", rescale = false}\n'
    )
    return tmp_path / "five.toml"


@pytest.mark.parametrize(
    ("deadline", "seen", "rewards"),
    [
        # One server of rate 2. Job 1 runs from 0 to 2, and job 2 gives up at 1.5. Job 3 runs from
        # 2 to 4, job 4 is outsourced, and job 5 starts at 4, before its deadline of 4.75.
        ("dbs", [0, 1, 2, 1, 1], [1, 0, 1, 0.75, 1]),
        # Now job 3 is cut off at 3.25, so job 5 finds the node empty and ends in time, at 4.5.
        ("des", [0, 1, 2, 1, 0], [1, 0, 0, 0.75, 1]),
    ],
)
def test_five_jobs_worked_out_by_hand(tmp_path, deadline, seen, rewards):
    instance = Instance(1, 1, 0.25, deadline, [Node(1, 2, 5)])
    env = gym.make(ID, instance=instance, workload=five_jobs(tmp_path))
    observation, _ = env.reset(seed=0)
    for job, action in enumerate([1, 1, 1, 0, 1]):
        assert observation == [seen[job]]
        observation, reward, terminated, truncated, info = env.step(action)
        assert (reward, info["abandoned"]) == (rewards[job], rewards[job] == 0)
        assert (terminated, truncated) == (False, job == 4)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize("instance", ["base1-dbs", "base3-des"])
@pytest.mark.slow
def test_poisson_and_exponential_give_the_exact_values(instance, name):
    found = simulate(instance, make_policy(name, instance), 2_000_000, workload={})
    assert abs(found.profit - evaluate(instance, name).profit) < 2 * found.ci95 < 0.003


@pytest.mark.slow
def test_lognormal_sizes_against_ciw():
    sigma = np.sqrt(np.log(1 + 2**2))
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(3)],
        service_distributions=[ciw.dists.Lognormal(-(sigma**2) / 2, sigma)],
        reneging_time_distributions=[ciw.dists.Exponential(0.4)],
        number_of_servers=[3],
    )
    profits = []
    for seed in range(12):
        ciw.seed(seed)
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(4000)
        records = [r for r in simulation.get_all_records() if 100 < r.arrival_date < 3800]
        profits.append(np.mean([r.record_type == "service" for r in records]))
    instance = Instance(3, 0.4, 1, "dbs", [Node(3, 1)])
    shapes = [{"kind": "lognormal", "cv": 2}, stats.lognorm(sigma, scale=7), "deterministic"]
    ours, frozen, other = (simulate(instance, "jsq", workload={"sizes": s}).profit for s in shapes)
    for profit in (ours, frozen):
        assert abs(profit - np.mean(profits)) < 3.5 * stats.sem(profits) < abs(other - profit)


def gaps(workload, steps=3000, **options):
    envs = gym.make_vec(ID, 64, instance="tiny", workload=workload, max_episode_steps=-1, **options)
    envs.reset(seed=0)
    return np.array([envs.step(np.zeros(64, int))[4]["elapsed"] for _ in range(steps)])


def test_bursts_against_the_interrupted_poisson_process():
    # On for a mean time of 1 at rate 20, then off for 3. The gaps' squared variation is known.
    found = gaps({"arrivals": {"kind": "bursty", "rates": [1, 0], "durations": [1, 3]}})
    assert found.mean() == pytest.approx(1 / 5, rel=0.04)
    assert found.var() / found.mean() ** 2 == pytest.approx(1 + 2 * 20 / (1 + 1 / 3) ** 2, rel=0.06)


def test_a_daily_profile_is_followed():
    times = gaps({"arrivals": {"kind": "daily", "rates": [1, 0, 3], "period": 30}}).cumsum(axis=0)
    assert np.histogram(times[times < 540] % 30, [0, 10, 20, 30])[0] / (
        64 * 540 * 5
    ) == pytest.approx([0.25, 0, 0.75], abs=0.01)


def test_a_log_is_rescaled_to_the_instances_arrival_rate():
    assert gaps(LOG, 699)[:, 0] == pytest.approx(np.diff(LOG.times) * LOG.arrival_rate / 5)


def test_the_jobs_do_not_depend_on_the_policy():
    # Both nodes are alike and never busy, so a job's fate shows only its own size and deadline.
    instance = Instance(1, 1, 0.5, "des", [Node(50, 1)] * 2)
    outcomes = []
    for actions in ([1, 1, 1], [2, 0, 1]):
        env = gym.make(ID, instance=instance, workload={"arrivals": "bursty"})
        env.reset(seed=4)
        steps = [env.step(action) for action in actions * 300]
        outcomes.append([(step[1], step[4]["elapsed"]) for step in steps[::3]])
    assert outcomes[0] == outcomes[1]
    assert {reward for reward, _ in outcomes[0]} == {0, 1}


def test_observed_rates_average_1_under_poisson_arrivals():
    envs = gym.make_vec(ID, 256, instance="tiny", observe_rates=True)
    envs.reset(seed=0)
    seen = np.array([envs.step(np.zeros(256, int))[0] for _ in range(900)])
    assert seen[..., 2:].mean(axis=(0, 1)) == pytest.approx([1, 1, 1], abs=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("workload", [None, {"arrivals": "bursty"}, LOG])
def test_gymnasiums_checker_is_silent(workload):
    check_env(gym.make(ID, workload=workload, observe_rates=True, start="random").unwrapped)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("workload", [{"arrivals": "bursty", "sizes": stats.gamma(2)}, LOG])
def test_the_vector_environment_equals_scalar_ones(workload, mode):
    settings = {
        "workload": workload,
        "start": "random",
        "observe_rates": True,
        "max_episode_steps": 600,
    }
    native = gym.make_vec(ID, 3, autoreset_mode=mode, **settings)
    scalar = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **settings)
    assert data_equivalence(native.reset(seed=9), scalar.reset(seed=9), exact=True)
    for actions in np.random.default_rng(0).integers(4, size=(1300, 3)):
        assert data_equivalence(native.step(actions)[:4], scalar.step(actions)[:4], exact=True)


def test_a_log_is_split_in_time_and_every_scored_job_counts():
    earlier, later = load_workload(LOG).split(0.7)
    assert (earlier.rows, later.rows) == (range(490), range(490, 700))
    assert gaps(later, 209)[:, 0] == pytest.approx(np.diff(LOG.times[490:]) * LOG.arrival_rate / 5)
    assert simulate("tiny", "pi", 1000, workload=later).jobs == 5 * 210


def test_a_logs_interval_covers_the_long_run_profit_of_traffic_like_it():
    exact, rng = evaluate("tiny", "pi").profit, np.random.default_rng(0)
    logs = (Log(np.cumsum(rng.exponential(0.2, 2000))) for _ in range(60))
    specs = ({"arrivals": {"kind": "log", "path": log, "rescale": False}} for log in logs)
    results = [
        simulate("tiny", "pi", 40_000, seed, workload=spec) for seed, spec in enumerate(specs)
    ]
    assert sum(abs(result.profit - exact) <= result.ci95 for result in results) >= 52


def test_agents_run_on_workloads_with_and_without_rates(tmp_path):
    bursty = {"arrivals": "bursty"}
    assert (
        0.8
        < simulate("base1-dbs", load_agent("ppo/base1-dbs"), 10**5, workload=bursty).profit
        < 0.97
    )
    model = train("ppo", "tiny", steps=4096, workload=bursty, out=tmp_path)
    first, second = (
        simulate("tiny", m, 2000, workload=bursty) for m in (model, load_agent(tmp_path))
    )
    assert first == second
    with pytest.raises(ValueError, match="observes arrival rates"):
        evaluate("tiny", model)


@pytest.mark.parametrize(
    ("workload", "message"),
    [
        ({"arrivals": "bursts"}, "did you mean 'bursty'"),
        ({"arrivals": {"kind": "bursty", "rates": [0, 0]}}, "rates must not all be 0"),
        ({"arrivals": {"kind": "bursty", "rates": [1, 2, 3]}}, "durations must have an entry"),
        ({"arrivals": {"kind": "poisson", "rates": [1]}}, "rates does not apply"),
        ({"sizes": stats.norm()}, "no negative values"),
        ({"sizes": stats.pareto(0.5)}, "the mean.*must be finite"),
        ({"sizes": {"kind": "scipy", "name": "gamma"}}, "args for gamma"),
        ({"deadlines": {"kind": "log", "column": "x"}}, "deadlines.*arrivals from a log"),
    ],
)
def test_bad_workloads_are_named(workload, message):
    with pytest.raises(ValueError, match=message):
        load_workload(workload)
