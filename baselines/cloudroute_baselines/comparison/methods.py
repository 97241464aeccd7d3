"""Scoring several policies in the same way, so that their figures can be compared."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.evaluation.adapter.adapter import AgentAdapter, adapt
from cloudroute_baselines.evaluation.estimate import GapEstimate, measure, simulate_regret
from cloudroute_baselines.evaluation.exact import (
    Evaluation,
    evaluate_adapted,
    excess_percent,
    gap_percent,
    percent_of,
)
from cloudroute_baselines.evaluation.method import (
    ESTIMATED,
    EXACT,
    FORESIGHT,
    OPTIMUM,
    SIMULATED,
    UPPER_BOUND,
    has_few_states,
    method_for,
    reference_profit,
)
from cloudroute_baselines.evaluation.on_a_log import foresight_profit, score_on_a_log
from cloudroute_baselines.evaluation.room import with_enough_room, with_head_start
from cloudroute_baselines.evaluation.simulation import (
    Simulation,
    Simulator,
    Waits,
    half_width,
    simulate_in,
    simulation_seconds,
)
from cloudroute_baselines.evaluation.waits import waits_in_the_model
from cloudroute_baselines.oracle.solve import optimal_profit, solving_seconds
from cloudroute_baselines.selection.policy_set import PolicySet, index_baselines
from cloudroute_baselines.selection.traffic import Traffic
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.model.states import describe_states, is_solvable, solved_states
from cloudroute_env.support import Progress, no_progress, plural, task

from .scores import Score, Scores

PRECISION = 1e-4  # The interval for a policy near the reference; up to 4 times that far from it.
USUAL_JOBS = 1_000_000
_BRIEF_JOBS = 200_000
_MAX_JOBS = 50_000_000
_MOST_WIDENED_STATES, _MOST_REGRET_STATES = 500_000, 200_000  # With more than the default room.
_QUICK_OPTIMUM = 1.0  # In seconds as `solving_seconds` has them, which depend on no clock.
_ROUNDING = 1e-9
_STALE_SECONDS = 2e-6  # For a job, roughly.


def score_all(
    setting: Setting,
    agents: Mapping[str, AgentLike],
    seed: int,
    jobs: int | None,
    progress: Progress = no_progress,
) -> tuple[Scores, dict[str, Simulation]]:
    """Score exactly where that can be done, unless a number of `jobs` asks for simulation.

    If all agents were simulated on the same jobs, their runs come with the scores.
    """
    instance, method = setting.instance, method_for(setting)
    if jobs is None and method.name == EXACT:
        exactly = _exactly if method.is_stationary else _on_a_log
        return exactly(setting, agents, seed, progress), {}
    gap_to = None if method.gap_to == FORESIGHT else method.gap_to
    if gap_to == OPTIMUM and not (has_quick_optimum(instance) or "optimal" in agents):
        gap_to = UPPER_BOUND
    reference = None if gap_to is None else reference_profit(instance, gap_to)
    if setting.is_the_model and reference is not None:
        results = _by_simulation(instance, agents, reference, seed, jobs, progress)
    else:
        results = _off_the_model(setting, agents, seed, jobs or USUAL_JOBS, progress)
    return _paired(setting, results, gap_to, reference), results


def with_waits(
    setting: Setting, agents: Mapping[str, AgentLike], scores: Scores, seed: int, jobs: int | None
) -> tuple[Scores, list[str]]:
    """Add the waits in the model, whose chain has none of its own. Say which were simulated."""
    rows, names = [], []
    for score in scores.policies:
        with task(f"finding the waits under {score.name}"):
            waits, is_simulated = waits_in_the_model(
                setting, agents[score.name], jobs or USUAL_JOBS, seed
            )
        rows.append(_waiting(setting, score, waits))
        names += [score.name] * is_simulated
    notes = [f"The waits are simulated for {', '.join(names)}."] * bool(names)
    return replace(scores, policies=rows), notes


def _waiting(setting: Setting, score: Score, waits: Waits | None) -> Score:
    if waits is None:
        return score
    joined = 1 - score.outsourced
    return replace(
        score,
        mean_wait=waits.per_job / joined if joined > _ROUNDING else 0.0,
        started_within=None if setting.within is None else waits.prompt,
    )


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
    policy_set = PolicySet(traffic)
    for each in (agent, *index_baselines(setting)):
        policy_set.add(each)
    jobs = None if method_for(setting).knows_regret else _BRIEF_JOBS
    mine, *others = score_all(setting, policy_set.agents, 0, jobs)[0].policies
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
        wrappers=found.wrappers,
    )


def _how_many(agents: Mapping[str, AgentLike]) -> str:
    return plural(len(agents), "policy", "policies")


def exact_row(setting: Setting, name: str, agent: AgentLike, best: float, seed: int) -> Score:
    """A row of an exact table, in which `best` is the optimum. It may have an interval."""
    instance = setting.instance
    if setting.workload is not None:
        found, turned_away, waits = score_on_a_log(setting, agent, best, USUAL_JOBS, seed)
        method = (SIMULATED, found.ci95) if isinstance(found, Simulation) else (EXACT, 0.0)
        score = replace(_score(instance, name, found, best, *method), turned_away=turned_away)
        return _waiting(setting, score, waits)

    def attempt(adapter: AgentAdapter) -> Score:
        if adapter.unlimited and not has_few_states(adapter, most_states):
            runs = Simulator(adapter, seed).extend(USUAL_JOBS)
            return _score(instance, name, runs, best, SIMULATED, runs.ci95)
        if adapter.unlimited or method_for(adapter.setting, adapter).name == EXACT:
            return _score(instance, name, evaluate_adapted(adapter, best), best, EXACT, 0.0)
        estimate = measure(adapter, seed)
        assert isinstance(estimate, GapEstimate)
        ci95 = estimate.ci95 / percent_of(instance, best)
        score = _score(instance, name, estimate, best, ESTIMATED, ci95)
        return replace(score, gap_percent=estimate.gap_percent)

    most_states = max(solved_states(instance), _MOST_WIDENED_STATES)
    return with_enough_room(adapt(instance, agent), attempt)


def _exactly(
    setting: Setting, agents: Mapping[str, AgentLike], seed: int, progress: Progress
) -> Scores:
    """An agent that has no exact figures gets an estimate from its regret."""
    instance, scores = setting.instance, list[Score]()
    label = f"scoring {_how_many(agents)} on {describe_states(instance)}"
    with task(label, solving_seconds(instance) * len(agents), progress) as report:
        best = optimal_profit(instance)
        for name, agent in agents.items():
            report(len(scores), len(agents))
            with task(name):
                scores.append(exact_row(setting, name, agent, best, seed))
    return Scores(scores, OPTIMUM, best, None, None, context_arrays(instance).unit)


def _on_a_log(
    setting: Setting, agents: Mapping[str, AgentLike], seed: int, progress: Progress
) -> Scores:
    instance, scores = setting.instance, list[Score]()
    with task(f"scoring {_how_many(agents)} on the log", also=progress) as report:
        best = foresight_profit(setting)
        for name, agent in agents.items():
            report(len(scores) + 1, len(agents) + 1)
            with task(name):
                scores.append(exact_row(setting, name, agent, best, seed))
    first = max(scores, key=lambda score: score.profit)
    for row, score in enumerate(scores):
        noise = math.hypot(first.ci95, score.ci95) * (score is not first)
        scores[row] = replace(
            score, behind_best=first.profit - score.profit, behind_best_ci95=noise
        )
    return Scores(scores, FORESIGHT, best, None, None, context_arrays(instance).unit)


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
    done, goal, precision = 0, jobs or USUAL_JOBS, PRECISION * context_arrays(instance).unit
    while goal > done:
        label = f"simulating {_how_many(agents)} on {goal:,} jobs"
        seconds = simulation_seconds(instance, agents.values(), goal - done, warmed_up=done > 0)
        with task(label, seconds) as report:
            for position, (name, agent) in enumerate(agents.items()):
                progress(done * len(agents) + position * (goal - done), goal * len(agents))
                report(position, len(agents))
                with task(name):
                    if name not in simulators:
                        start = with_head_start(Setting(instance), agent)
                        simulators[name] = Simulator(adapt(start, agent), seed)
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


def simulated(
    setting: Setting, agent: AgentLike, jobs: int, seed: int, warmup: int | None = None
) -> Simulation:
    """Rows are compared run by run, so even a policy that has an exact figure is simulated."""
    if setting.is_the_model or not method_for(setting).knows_regret:
        return simulate_in(setting, agent, jobs, seed, warmup)

    def attempt(adapter: AgentAdapter) -> Simulation:
        if adapter.unlimited and solved_states(adapter.instance) > _MOST_REGRET_STATES:
            return Simulator(adapter, seed, warmup).extend(jobs)
        return simulate_regret(adapter, jobs, seed, warmup)

    return with_enough_room(adapt(with_head_start(setting, agent), agent), attempt)


def _off_the_model(
    setting: Setting, agents: Mapping[str, AgentLike], seed: int, jobs: int, progress: Progress
) -> dict[str, Simulation]:
    """On a workload or on stale counts, give all policies the very same jobs."""
    results: dict[str, Simulation] = {}
    is_log = setting.log_rows is not None
    seconds = simulation_seconds(setting.instance, agents.values(), jobs, is_log)
    if setting.refresh is not None:
        seconds = len(agents) * jobs * _STALE_SECONDS
    with task(f"simulating {_how_many(agents)} on {jobs:,} jobs", seconds, progress) as report:
        for name, agent in agents.items():
            report(len(results), len(agents))
            with task(name):
                results[name] = simulated(setting, agent, jobs, seed)
    return results


def noise_between(one: Simulation, other: Simulation) -> float:
    """Half the width of the 95% interval for their difference, run by run if the runs pair up."""
    if len(one.runs) == len(other.runs):
        return half_width(one.runs - other.runs)
    return math.hypot(one.ci95, other.ci95)


def simulated_row(
    setting: Setting, name: str, result: Simulation, best: Simulation, reference: float | None
) -> Score:
    score = replace(
        _score(setting.instance, name, result, reference, SIMULATED, result.ci95),
        behind_best=best.profit - result.profit,
        behind_best_ci95=noise_between(best, result),
        turned_away=result.turned_away if reference is None else None,
    )
    return score if setting.workload is None else _waiting(setting, score, result._waits)


def _paired(
    setting: Setting,
    results: Mapping[str, Simulation],
    gap_to: str | None = None,
    reference: float | None = None,
) -> Scores:
    """Compare simulations that met the same jobs, run by run."""
    best = max(results.values(), key=lambda result: result.profit)
    scores = [simulated_row(setting, name, each, best, reference) for name, each in results.items()]
    return Scores(scores, gap_to, reference, best.jobs, None, context_arrays(setting.instance).unit)
