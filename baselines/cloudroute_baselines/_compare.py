"""Several policies on one instance: exactly where the oracle reaches, and else by simulation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from cloudroute_env import Instance, Workload
from cloudroute_env._mdp import MAX_STATES, count_states

from ._bound import upper_bound
from ._evaluate import evaluate, gap_percent
from ._oracle import optimal_profit
from ._simulate import Simulation, Simulator, half_width, simulate

PRECISION = 1e-4  # The interval for a policy near the reference; up to 4 times that far from it.
_FIRST_JOBS = 1_000_000
_MAX_JOBS = 50_000_000

Report = Callable[[int, int], None]  # Told how much is done, out of how much.


def unreported(done: int, total: int) -> None:
    pass


@dataclass(frozen=True)
class Score:
    """One policy's figures. `behind_best` is its profit short of the best simulated policy's."""

    name: str
    profit: float
    gap_percent: float | None
    method: str
    ci95: float
    outsourced: float
    abandoned: float
    behind_best: float | None = None
    behind_best_ci95: float | None = None


@dataclass(frozen=True)
class Comparison:
    """Gaps are to `reference`: the "optimum" or the "upper bound", or to nothing."""

    policies: list[Score]
    gap_to: str | None
    reference: float | None
    jobs: int | None


def is_solvable(instance: Instance) -> bool:
    return count_states(instance) <= MAX_STATES


def compare_exactly(instance: Instance, agents: Mapping[str, Any], report: Report) -> Comparison:
    scores: list[Score] = []
    for name, agent in agents.items():
        report(len(scores), len(agents))
        e = evaluate(instance, agent)
        scores.append(Score(name, e.profit, e.gap_percent, "exact", 0.0, e.outsourced, e.abandoned))
    return Comparison(scores, "optimum", optimal_profit(instance), None)


def compare_by_simulation(
    instance: Instance, agents: Mapping[str, Any], seed: int, jobs: int | None, report: Report
) -> Comparison:
    """Give all policies the same `jobs` jobs; by default, enough for tight intervals."""
    simulators: dict[str, Simulator] = {}
    results: dict[str, Simulation] = {}
    reference = optimal_profit(instance) if is_solvable(instance) else upper_bound(instance)
    done, goal = 0, jobs or _FIRST_JOBS
    while goal > done:
        for position, (name, agent) in enumerate(agents.items()):
            report(done * len(agents) + position * (goal - done), goal * len(agents))
            if name not in simulators:
                simulators[name] = Simulator(instance, agent, seed)
            results[name] = simulators[name].extend(goal - done)
        done = goal
        slack = max(
            each.ci95 / min(max((reference - each.profit) / 20, PRECISION), 4 * PRECISION)
            for each in results.values()
        )
        if jobs is None and slack > 1:
            # A short run judges its own spread poorly, so it grows at most fourfold at a time.
            goal = min(int(done * min(1.2 * slack**2, 4)), _MAX_JOBS)
    return _paired(results, "optimum" if is_solvable(instance) else "upper bound", reference)


def compare_on_workload(
    instance: Instance,
    agents: Mapping[str, Any],
    workload: Workload,
    seed: int,
    jobs: int | None,
    report: Report,
) -> Comparison:
    """Give all policies the very same jobs. The oracle does not apply, so there are no gaps."""
    results: dict[str, Simulation] = {}
    for name, agent in agents.items():
        report(len(results), len(agents))
        results[name] = simulate(instance, agent, jobs or _FIRST_JOBS, seed, workload=workload)
    return _paired(results)


def _paired(
    results: Mapping[str, Simulation], gap_to: str | None = None, reference: float | None = None
) -> Comparison:
    """Compare simulations that met the same jobs, run by run."""
    best = max(results.values(), key=lambda result: result.profit)
    scores = [
        Score(
            name,
            result.profit,
            None if reference is None else gap_percent(reference, result.profit),
            "simulated",
            result.ci95,
            result.outsourced,
            result.abandoned,
            best.profit - result.profit,
            half_width(best.runs - result.runs),
        )
        for name, result in results.items()
    ]
    return Comparison(scores, gap_to, reference, best.jobs)
