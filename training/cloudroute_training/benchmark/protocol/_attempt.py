"""One run: an agent function gets what its track allows, and what it returns is scored."""

import tempfile
import time
from pathlib import Path
from typing import Any

from cloudroute_baselines.agents import AgentLike, examine, seeded_globals
from cloudroute_baselines.comparison import Lineup, choose_traffic, index_rivals, usual_policies
from cloudroute_baselines.exact import optimal_profit
from cloudroute_baselines.offline import behaviour_policy
from cloudroute_baselines.scoring import measure, method_for
from cloudroute_training.runs import one_thread

from ._folder import RunResult
from ._meter import Meter, checkpoints
from ._metered_env import MeteredEnv
from ._problem import Problem, fingerprint
from ._track import Attempt, Learned, Learner, Track

_BEHAVIOUR = "behaviour"  # The name of the policy that made a log.


def policies_for(problem: Problem) -> list[str]:
    """Those that stand beside the learners."""
    if problem.setting.refresh is not None:
        return usual_policies(problem.setting, optimal=False)
    return index_rivals(problem.setting) + [_BEHAVIOUR] * bool(problem.behaviour)


def _policy(attempt: Attempt) -> AgentLike:
    setting = attempt.problem.drawn(attempt.seed)
    if attempt.agent == _BEHAVIOUR:
        return behaviour_policy(str(attempt.problem.behaviour), setting.instance)
    lineup = Lineup(choose_traffic(**setting.keywords))
    lineup.add_named(attempt.agent)
    return lineup.agents[attempt.agent]


def learned_from(learn: Learner, given: Any, seed: int) -> AgentLike:
    """For a track that limits what an agent may know."""
    with seeded_globals(seed):
        agent = learn(given, seed)
    if isinstance(agent, str) or hasattr(agent, "for_instance"):
        raise ValueError(
            "the function must return the policy that it has learned, and not a name or an agent "
            "that is fitted to the instance afterwards"
        )
    return agent


def by_acting(reward: str, learn: Learner, attempt: Attempt, scratch: Path) -> Learned:
    """The protocol in which an agent gets an environment that counts its steps."""
    meter = Meter(attempt.problem.drawn(attempt.seed), attempt.steps or 0, attempt.seed, reward)
    policy = learned_from(learn, MeteredEnv(attempt.problem, meter), attempt.seed)
    meter.is_open = False
    return Learned(policy, meter.used, meter)


def carry_out(track: Track, attempt: Attempt, learn: Learner | None = None) -> RunResult:
    """Without `learn`, the agent is one of the `policies_for` the problem."""
    setting = attempt.problem.drawn(attempt.seed)
    with tempfile.TemporaryDirectory() as scratch:
        started = time.monotonic()
        found = (
            track.protocol(learn, attempt, Path(scratch)) if learn else Learned(_policy(attempt), 0)
        )
        seconds = round(time.monotonic() - started, 1)
        with one_thread():
            score = measure(actor := examine(setting, found.policy), attempt.seed)
    method, regret = method_for(setting, actor), []
    if track.counts_regret and attempt.steps and method.knows_regret:
        loss = max(optimal_profit(setting.instance) - score.profit, 0)
        unlearned = [[mark, mark * loss] for mark in checkpoints(attempt.steps)]
        regret = found.meter.curve(loss) if found.meter else unlearned
    return {
        "agent": attempt.agent,
        "problem": attempt.problem.name,
        "fingerprint": fingerprint(attempt.problem.instance),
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
        **found.details,
    }
