"""One run: an agent function gets what its track allows, and what it returns is scored."""

import tempfile
import time
from pathlib import Path
from typing import Any

from cloudroute_baselines.agents import AgentLike, examine, seeded_globals
from cloudroute_baselines.exact import optimal_profit
from cloudroute_baselines.scoring import measure, method_for
from cloudroute_training.runs import library_versions, one_thread

from ._folder import RunResult
from ._meter import Conditions, Meter, OutOfStepsError, checkpoints
from ._metered_env import MeteredEnv
from ._policies import named_policy
from ._problem import fingerprint
from ._track import Attempt, Learned, Learner, Track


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


def by_acting(conditions: Conditions, learn: Learner, attempt: Attempt, scratch: Path) -> Learned:
    """The protocol in which an agent gets an environment that counts its steps."""
    problem, seed = attempt.problem, attempt.problem.own_seed(attempt.seed)
    meter = Meter(problem.drawn(attempt.seed), attempt.steps or 0, seed, conditions)

    def until_out_of_steps(env: MeteredEnv, seed: int) -> Any:
        try:
            returned = learn(env, seed)
        except OutOfStepsError:
            if meter.handed_in is None:
                raise
            return meter.handed_in
        return meter.handed_in if returned is None else returned

    env = MeteredEnv.of(problem, meter)
    started = time.perf_counter() - meter.seconds
    policy = learned_from(until_out_of_steps, env, seed)
    meter.is_open = False
    return Learned(policy, meter.used, meter, seconds=time.perf_counter() - meter.seconds - started)


def carry_out(track: Track, attempt: Attempt, learn: Learner | None = None) -> RunResult:
    """Without `learn`, the agent is a policy's name."""
    problem, setting = attempt.problem, attempt.problem.drawn(attempt.seed)
    with tempfile.TemporaryDirectory() as scratch:
        started = time.perf_counter()
        if learn:
            found = track.protocol(learn, attempt, Path(scratch))
        else:
            found = Learned(named_policy(attempt.agent, problem, attempt.seed), 0)
        seconds = round(time.perf_counter() - started, 1)
        with one_thread():
            actor = examine(setting, found.policy)
            score = measure(actor, problem.own_seed(attempt.seed), track.estimated_jobs)
    method, regret = method_for(setting, actor), []
    if track.counts_regret and attempt.steps and method.knows_regret:
        loss = max(optimal_profit(setting.instance) - score.profit, 0)
        unlearned = [[mark, mark * loss] for mark in checkpoints(attempt.steps)]
        regret = found.meter.curve(loss) if found.meter else unlearned
    run = {
        "agent": attempt.agent,
        "problem": problem.name,
        "fingerprint": fingerprint(problem.instance),
        "seed": attempt.seed,
        "profit": score.profit,
        "gap_percent": score.gap_percent,
        "gap_to": method.gap_to,
        "method": method.name,
        "gap_ci95": getattr(score, "ci95", 0.0),
        "steps": found.steps,
        "budget": attempt.steps or 0,
        "seconds": seconds,
        "is_policy": learn is None,
        "regret": regret,
        "versions": library_versions(),
        **found.details,
    }
    run |= track.figures(attempt, run)
    if found.seconds is not None:
        run["agent_seconds"] = round(found.seconds, 3)
        run["harness_seconds"] = round(time.perf_counter() - started - found.seconds, 3)
    return run


def stand_in(track: Track, attempt: Attempt, error: str, is_policy: bool) -> RunResult:
    """What counts in the place of a run that failed: the figures of the random policy."""
    run = carry_out(track, attempt._replace(agent="random"))
    run |= {"agent": attempt.agent, "is_policy": is_policy, "error": error}
    return run | track.figures(attempt, run)
