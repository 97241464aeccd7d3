"""The choice between exact, simulated and replayed scoring, and each of those methods."""

from collections.abc import Mapping

from cloudroute_baselines.agents import AgentLike, examine
from cloudroute_baselines.exact import optimal_profit, upper_bound
from cloudroute_baselines.scoring import (
    GapEstimate,
    Simulation,
    Simulator,
    evaluate_or_estimate,
    gap_percent,
    half_width,
    simulate,
)
from cloudroute_env.model import Instance, is_solvable
from cloudroute_env.support import Progress, no_progress
from cloudroute_env.workloads import Workload

from ._scores import Score, Scores
from ._traffic import Traffic

PRECISION = 1e-4  # The interval for a policy near the reference; up to 4 times that far from it.
_FIRST_JOBS = 1_000_000
_BRIEF_JOBS = 200_000
_MAX_JOBS = 50_000_000


def score_all(
    traffic: Traffic,
    agents: Mapping[str, AgentLike],
    seed: int,
    jobs: int | None,
    progress: Progress,
) -> Scores:
    """Score exactly where the oracle applies, unless a number of `jobs` asks for simulation."""
    instance = traffic.instance
    if traffic.scoring is not None:
        return _on_workload(instance, agents, traffic.scoring, seed, jobs, progress)
    if jobs is None and traffic.is_exact:
        return _exactly(instance, agents, seed, progress)
    return _by_simulation(instance, agents, seed, jobs, progress)


def score_briefly(traffic: Traffic, agent: AgentLike) -> Score | None:
    """Score one agent, exactly or by a short simulation. None if no jobs are left to score on."""
    instance, workload, agents = traffic.instance, traffic.scoring, {"agent": agent}
    if traffic.is_exact:
        return _exactly(instance, agents, 0, no_progress).policies[0]
    if workload is not None and workload.rows is not None and len(workload.rows) < 2:
        return None
    return _paired({"agent": simulate(instance, agent, _BRIEF_JOBS, workload=workload)}).policies[0]


def _exactly(
    instance: Instance, agents: Mapping[str, AgentLike], seed: int, progress: Progress
) -> Scores:
    """An agent that has no exact figures gets an estimate from its regret."""
    scores: list[Score] = []
    for name, agent in agents.items():
        progress(len(scores), len(agents))
        e, method, ci95 = evaluate_or_estimate(instance, agent, seed), "exact", 0.0
        if isinstance(e, GapEstimate):
            method, ci95 = "estimated", e.ci95 / 100 * optimal_profit(instance)
        scores.append(Score(name, e.profit, e.gap_percent, method, ci95, e.outsourced, e.abandoned))
    return Scores(scores, "optimum", optimal_profit(instance), None)


def _by_simulation(
    instance: Instance,
    agents: Mapping[str, AgentLike],
    seed: int,
    jobs: int | None,
    progress: Progress,
) -> Scores:
    """Give all policies the same `jobs` jobs; by default, enough for tight intervals."""
    simulators: dict[str, Simulator] = {}
    results: dict[str, Simulation] = {}
    reference = optimal_profit(instance) if is_solvable(instance) else upper_bound(instance)
    done, goal = 0, jobs or _FIRST_JOBS
    while goal > done:
        for position, (name, agent) in enumerate(agents.items()):
            progress(done * len(agents) + position * (goal - done), goal * len(agents))
            if name not in simulators:
                simulators[name] = Simulator(examine(instance, agent), seed)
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


def _on_workload(
    instance: Instance,
    agents: Mapping[str, AgentLike],
    workload: Workload,
    seed: int,
    jobs: int | None,
    progress: Progress,
) -> Scores:
    """Give all policies the very same jobs. The oracle does not apply, so there are no gaps."""
    results: dict[str, Simulation] = {}
    for name, agent in agents.items():
        progress(len(results), len(agents))
        results[name] = simulate(instance, agent, jobs or _FIRST_JOBS, seed, workload=workload)
    return _paired(results)


def _paired(
    results: Mapping[str, Simulation], gap_to: str | None = None, reference: float | None = None
) -> Scores:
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
    return Scores(scores, gap_to, reference, best.jobs)
