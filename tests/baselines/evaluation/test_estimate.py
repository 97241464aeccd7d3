import numpy as np
import pytest

from cloudroute_baselines import estimate_gap, evaluate, make_policy, simulate, solve
from cloudroute_baselines.policies.catalogue import POLICIES
from cloudroute_env import TooLargeError


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize("instance", ["base1-dbs", "base1-des"])
def test_mean_regret_is_the_exact_gap(instance, name):
    jobs = 200_000 if name == "round-robin" else 1_000_000  # It is run in Python.
    found, exact = estimate_gap(instance, name, jobs), evaluate(instance, name)
    assert abs(found.gap_percent - exact.gap_percent) < 2 * found.ci95
    assert found.ci95 < 0.05 * exact.gap_percent + 0.001
    assert found.profit == pytest.approx(exact.profit, abs=2 * found.ci95 / 100)
    assert (found.outsourced, found.abandoned) == pytest.approx(
        (exact.outsourced, exact.abandoned), abs=0.005
    )


@pytest.mark.slow
def test_intervals_cover_95_times_in_100_and_need_500_times_fewer_jobs():
    policy = make_policy("pi", "base1-dbs")
    exact = evaluate("base1-dbs", policy).gap_percent
    runs = [estimate_gap("base1-dbs", policy, 100_000, seed) for seed in range(200)]
    assert 181 <= sum(abs(run.gap_percent - exact) <= run.ci95 for run in runs) <= 197
    profits = [simulate("base1-dbs", policy, 100_000, seed).profit for seed in range(200)]
    assert np.var(profits) > 500 * np.var([run.profit for run in runs])


def test_a_mistake_that_was_never_seen_still_widens_the_interval():
    best = solve("tiny").policy

    def agent(seen):
        return 0.997 * best.probabilities(seen) + 0.001

    exact = evaluate("tiny", agent).gap_percent
    runs = [estimate_gap("tiny", agent, 400, seed) for seed in range(40)]
    assert exact > 0 == min(run.gap_percent for run in runs)
    assert sum(abs(run.gap_percent - exact) <= run.ci95 for run in runs) >= 38


def test_an_instance_that_cannot_be_solved_is_refused():
    with pytest.raises(TooLargeError, match="compare"):
        estimate_gap("fleet10-dbs", "pi")
