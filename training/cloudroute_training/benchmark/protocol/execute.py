"""One run: an agent function gets what its track allows, and what it returns is scored."""

import tempfile
import time
from pathlib import Path
from typing import Any

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.evaluation.estimate import measure
from cloudroute_baselines.evaluation.method import method_for
from cloudroute_baselines.oracle.solve import optimal_profit
from cloudroute_env.support import seeded_globals
from cloudroute_training.algorithms.stable_baselines import one_thread
from cloudroute_training.envs.step_budget import (
    BudgetedEnv,
    Conditions,
    OutOfStepsError,
    StepBudget,
    checkpoints,
)
from cloudroute_training.runs.saving import library_versions

from .folder import RunResult
from .problem import fingerprint, named_policy
from .track import Learned, Learner, RunSpec, Track


def learned_from(learn: Learner, given: Any, seed: int) -> AgentLike:
    """For a track that limits what an agent may know."""
    with seeded_globals(seed):
        agent = learn(given, seed)
    if agent is None or isinstance(agent, str) or hasattr(agent, "for_instance"):
        raise ValueError(
            "the function must return the policy that it has learned, and not a name, None or an "
            "agent that is fitted to the instance afterwards"
        )
    return agent


def by_acting(conditions: Conditions, learn: Learner, spec: RunSpec, scratch: Path) -> Learned:
    """The protocol in which an agent gets an environment that counts its steps."""
    problem, seed = spec.problem, spec.problem.own_seed(spec.seed)
    budget = StepBudget(problem.drawn(spec.seed), spec.steps or 0, seed, conditions)

    def until_out_of_steps(env: BudgetedEnv, seed: int) -> Any:
        try:
            returned = learn(env, seed)
        except OutOfStepsError:
            if budget.handed_in is None:
                raise
            return budget.handed_in
        return budget.handed_in if returned is None else returned

    terms = problem.terms() if conditions.is_informed else None
    env = BudgetedEnv.of(budget, terms, problem.setting.refresh, problem.hides_rates)
    started = time.perf_counter() - budget.seconds
    policy = learned_from(until_out_of_steps, env, seed)
    budget.is_open = False
    return Learned(
        policy, budget.used, budget, seconds=time.perf_counter() - budget.seconds - started
    )


def execute(track: Track, spec: RunSpec, learn: Learner | None = None) -> RunResult:
    """Without `learn`, the agent is a policy's name."""
    problem, setting = spec.problem, spec.problem.drawn(spec.seed)
    with tempfile.TemporaryDirectory() as scratch:
        started = time.perf_counter()
        if learn:
            found = track.protocol(learn, spec, Path(scratch))
        else:
            found = Learned(named_policy(spec.agent, problem, spec.seed), 0)
        seconds = round(time.perf_counter() - started, 1)
        with one_thread():
            adapter = adapt(setting, found.policy)
            score = measure(adapter, problem.own_seed(spec.seed), track.estimated_jobs)
    method, regret = method_for(setting, adapter), []
    if track.counts_regret and spec.steps and method.knows_regret:
        loss = max(optimal_profit(setting.instance) - score.profit, 0)
        unlearned = [[mark, mark * loss] for mark in checkpoints(spec.steps)]
        regret = found.budget.curve(loss) if found.budget else unlearned
    run = {
        "agent": spec.agent,
        "problem": problem.name,
        "fingerprint": fingerprint(problem.instance),
        "seed": spec.seed,
        "profit": score.profit,
        "gap_percent": score.gap_percent,
        "gap_to": method.gap_to,
        "method": method.name,
        "gap_ci95": getattr(score, "ci95", 0.0),
        "steps": found.steps,
        "budget": spec.steps or 0,
        "seconds": seconds,
        "is_policy": learn is None,
        "regret": regret,
        "versions": library_versions(),
        **found.details,
    }
    run |= track.figures(spec, run)
    if found.seconds is not None:
        run["agent_seconds"] = round(found.seconds, 3)
        run["harness_seconds"] = round(time.perf_counter() - started - found.seconds, 3)
    return run


def failed_result(track: Track, spec: RunSpec, error: str, is_policy: bool) -> RunResult:
    """What counts in the place of a run that failed: the figures of the random policy."""
    run = execute(track, spec._replace(agent="random"))
    run |= {"agent": spec.agent, "is_policy": is_policy, "error": error}
    return run | track.figures(spec, run)
