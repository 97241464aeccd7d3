"""Scoring several policies in the same way, so that their figures can be compared."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from cloudroute_baselines.agents import AgentLike, examine
from cloudroute_baselines.exact import (
    ConvergenceError,
    optimal_profit,
    solving_seconds,
)
from cloudroute_baselines.scoring import (
    EXACT,
    OPTIMUM,
    UPPER_BOUND,
    Evaluation,
    GapEstimate,
    Simulation,
    Simulator,
    evaluate,
    excess_percent,
    gap_percent,
    half_width,
    measure,
    method_for,
    percent_of,
    reference_profit,
    simulate,
    simulate_in,
    simulate_regret,
    simulation_seconds,
)
from cloudroute_env.envs import Setting
from cloudroute_env.model import (
    Instance,
    context_arrays,
    describe_states,
    is_solvable,
    solved_states,
)
from cloudroute_env.support import Progress, no_progress, task

from ._lineup import Lineup, index_rivals
from ._scores import Lead, Score, Scores
from ._traffic import Traffic

PRECISION = 1e-4  # The interval for a policy near the reference; up to 4 times that far from it.
_FIRST_JOBS = 1_000_000
_BRIEF_JOBS = 200_000
_MAX_JOBS = 50_000_000
_QUICK_OPTIMUM = 1.0  # In seconds as `solving_seconds` has them, which depend on no clock.
_MOST_RIVAL_STATES = 100_000
_ROUNDING = 1e-9
_STALE_SECONDS = 2e-6  # For a job, roughly.


def score_all(
    setting: Setting,
    agents: Mapping[str, AgentLike],
    seed: int,
    jobs: int | None,
    progress: Progress = no_progress,
    rival: str | None = None,
) -> Scores:
    """Score exactly where the oracle applies, unless a number of `jobs` asks for simulation.

    The best agent is also held against the policy called `rival`, which need not have a row.
    """
    instance, method = setting.instance, method_for(setting)
    if jobs is None and method.name == EXACT:
        scores = _exactly(instance, agents, seed, progress)
        return (
            replace(scores, _lead=_exact_lead(instance, scores, rival, seed)) if rival else scores
        )
    gap_to = method.gap_to
    if gap_to == OPTIMUM and not (has_quick_optimum(instance) or "optimal" in agents):
        gap_to = UPPER_BOUND
    reference = None if gap_to is None else reference_profit(instance, gap_to)
    if setting.is_the_model and reference is not None:
        results = _by_simulation(instance, agents, reference, seed, jobs, progress)
    else:
        results = _off_the_model(setting, agents, seed, jobs or _FIRST_JOBS, progress)
    scores = _paired(instance, results, gap_to, reference)
    jobs = scores.jobs if setting.is_the_model else jobs
    if rival is None:
        return scores
    with task(f"simulating {rival}"):
        other = results.get(rival) or _simulated(setting, rival, jobs or _FIRST_JOBS, seed)
    name = max(results, key=lambda name: results[name].profit)
    best = results[name]
    return replace(
        scores, _lead=Lead(name, best.profit - other.profit, half_width(best.runs - other.runs))
    )


def _exact_lead(instance: Instance, scores: Scores, rival: str, seed: int) -> Lead:
    """Of rows that differ only by rounding, the first is the best.

    A rule that never outsources reaches every state, so on a large instance it is simulated.
    """
    most = max(score.profit for score in scores.policies)
    best = next(
        score for score in scores.policies if score.profit > most - _ROUNDING * scores._unit
    )
    other: Score | Evaluation | Simulation | None
    other = next((score for score in scores.policies if score.name == rival), None)
    with task(f"scoring {rival}"):
        if other is None and solved_states(instance) <= _MOST_RIVAL_STATES:
            with suppress(ConvergenceError):
                other = evaluate(instance, rival)
        other = other or simulate(instance, rival, _FIRST_JOBS, seed)
    noise = math.hypot(best.ci95, getattr(other, "ci95", 0))
    return Lead(best.name, best.profit - other.profit, noise)


class BriefScores(NamedTuple):
    agent: Score
    best_index_policy: Score


def score_briefly(traffic: Traffic, agent: AgentLike) -> BriefScores | None:
    """Score an agent and the index policies, exactly or by a short simulation of the same jobs.

    It is None if no jobs are left to score on.
    """
    setting = traffic.scoring
    if setting.log_rows is not None and len(setting.log_rows) < 2:
        return None
    lineup = Lineup(traffic)
    for each in (agent, *index_rivals(setting)):
        lineup.add(each)
    jobs = None if method_for(setting).knows_regret else _BRIEF_JOBS
    mine, *others = score_all(setting, lineup.agents, 0, jobs).policies
    return BriefScores(mine, max(others, key=lambda score: score.profit))


def _score(
    instance: Instance,
    name: str,
    found: Evaluation | GapEstimate | Simulation,
    reference: float | None,
    method: str,
    ci95: float,
) -> Score:
    gap = None if reference is None else gap_percent(instance, reference, found.profit)
    excess = None if reference is None else excess_percent(instance, reference, found.profit)
    shares = found.outsourced, found.abandoned
    return Score(
        name,
        found.profit,
        gap,
        method,
        ci95,
        *shares,
        excess_cost_percent=excess,
        classes=found.classes,
    )


def _policies(count: int) -> str:
    return f"{count} polic{'y' if count == 1 else 'ies'}"


def _exactly(
    instance: Instance, agents: Mapping[str, AgentLike], seed: int, progress: Progress
) -> Scores:
    """An agent that has no exact figures gets an estimate from its regret."""
    scores: list[Score] = []
    label = f"scoring {_policies(len(agents))} on {describe_states(instance)}"
    with task(label, solving_seconds(instance) * len(agents), progress) as report:
        best = optimal_profit(instance)
        for name, agent in agents.items():
            report(len(scores), len(agents))
            with task(name):
                found = measure(examine(instance, agent), seed)
            if isinstance(found, GapEstimate):
                score = _score(
                    instance,
                    name,
                    found,
                    best,
                    "estimated",
                    found.ci95 / percent_of(instance, best),
                )
                scores.append(replace(score, gap_percent=found.gap_percent))
            else:
                scores.append(_score(instance, name, found, best, "exact", 0.0))
    return Scores(scores, OPTIMUM, best, None, None, context_arrays(instance).unit)


def has_quick_optimum(instance: Instance) -> bool:
    """A simulation is asked for to save time, so it waits for no slow optimum."""
    return is_solvable(instance) and solving_seconds(instance) < _QUICK_OPTIMUM


def _by_simulation(
    instance: Instance,
    agents: Mapping[str, AgentLike],
    reference: float,
    seed: int,
    jobs: int | None,
    progress: Progress,
) -> dict[str, Simulation]:
    """Give all policies the same `jobs` jobs; by default, enough for tight intervals."""
    simulators: dict[str, Simulator] = {}
    results: dict[str, Simulation] = {}
    done, goal, precision = 0, jobs or _FIRST_JOBS, PRECISION * context_arrays(instance).unit
    while goal > done:
        label = f"simulating {_policies(len(agents))} on {goal:,} jobs"
        seconds = simulation_seconds(instance, agents.values(), goal - done, warmed_up=done > 0)
        with task(label, seconds) as report:
            for position, (name, agent) in enumerate(agents.items()):
                progress(done * len(agents) + position * (goal - done), goal * len(agents))
                report(position, len(agents))
                with task(name):
                    if name not in simulators:
                        simulators[name] = Simulator(examine(instance, agent), seed)
                    results[name] = simulators[name].extend(goal - done)
        done = goal
        slack = max(
            each.ci95 / min(max((reference - each.profit) / 20, precision), 4 * precision)
            for each in results.values()
        )
        if jobs is None and slack > 1:
            # A short run judges its own spread poorly, so it grows at most fourfold at a time.
            goal = min(int(done * min(1.2 * slack**2, 4)), _MAX_JOBS)
    return results


def _simulated(setting: Setting, agent: AgentLike, jobs: int, seed: int) -> Simulation:
    """Rows are compared run by run, so even a policy that has an exact figure is simulated."""
    if not setting.is_the_model and method_for(setting).knows_regret:
        return simulate_regret(examine(setting, agent), jobs, seed)
    return simulate_in(setting, agent, jobs, seed)


def _off_the_model(
    setting: Setting, agents: Mapping[str, AgentLike], seed: int, jobs: int, progress: Progress
) -> dict[str, Simulation]:
    """On a workload or on stale counts, give all policies the very same jobs."""
    results: dict[str, Simulation] = {}
    is_log = setting.log_rows is not None
    seconds = simulation_seconds(setting.instance, agents.values(), jobs, is_log)
    if setting.refresh is not None:
        seconds = len(agents) * jobs * _STALE_SECONDS
    with task(f"simulating {_policies(len(agents))} on {jobs:,} jobs", seconds, progress) as report:
        for name, agent in agents.items():
            report(len(results), len(agents))
            with task(name):
                results[name] = _simulated(setting, agent, jobs, seed)
    return results


def _paired(
    instance: Instance,
    results: Mapping[str, Simulation],
    gap_to: str | None = None,
    reference: float | None = None,
) -> Scores:
    """Compare simulations that met the same jobs, run by run."""
    best = max(results.values(), key=lambda result: result.profit)
    scores = [
        replace(
            _score(instance, name, result, reference, "simulated", result.ci95),
            behind_best=best.profit - result.profit,
            behind_best_ci95=half_width(best.runs - result.runs),
            turned_away=None if gap_to else result.turned_away,
        )
        for name, result in results.items()
    ]
    return Scores(scores, gap_to, reference, best.jobs, None, context_arrays(instance).unit)
