"""One run: an agent function gets what its track allows, and what it returns is scored."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cloudroute_baselines.agents import AgentLike, examine, seeded_globals
from cloudroute_baselines.comparison import Lineup, choose_traffic
from cloudroute_baselines.exact import optimal_profit
from cloudroute_baselines.offline import behaviour_policy, log_episodes, store_episodes
from cloudroute_baselines.scoring import GapEstimate, evaluate_or_estimate
from cloudroute_env.envs import CloudRouteEnv
from cloudroute_env.model import Instance
from cloudroute_training.runs import one_thread

from ._meter import Meter
from ._metered_env import MeteredEnv
from ._problems import TRACKS, Problem, fingerprint

BEHAVIOUR = "behaviour"  # The name of the policy that made a log.
_EPISODE_STEPS = 1000


def _dataset(problem: Problem, system: Instance, steps: int, seed: int, folder: Path) -> Any:
    """It has no environment to recover, as that would tell the rates."""
    actor = examine(system, behaviour_policy(str(problem.behaviour), system))
    length = min(steps, _EPISODE_STEPS)
    episodes = log_episodes(actor, steps // length, length, seed, "realized")
    metadata = {"terms": problem.terms()}
    return store_episodes(folder, "log-v0", episodes, CloudRouteEnv(system), metadata)


def _reference(name: str, problem: Problem, system: Instance) -> AgentLike:
    if name == BEHAVIOUR:
        return behaviour_policy(str(problem.behaviour), system)
    lineup = Lineup(choose_traffic(system, refresh=problem.refresh))
    lineup.add_named(name)
    return lineup.agents[name]


def _learned(learn: Callable[[Any, int], AgentLike], given: Any, seed: int) -> AgentLike:
    with seeded_globals(seed):
        agent = learn(given, seed)
    if isinstance(agent, str) or hasattr(agent, "for_instance"):
        raise ValueError(
            "the function must return the policy that it has learned, and not a name or an agent "
            "that is fitted to the instance afterwards"
        )
    return agent


def attempt(
    problem: Problem, name: str, learn: Callable[[Any, int], AgentLike] | str, steps: int, seed: int
) -> dict[str, Any]:
    """The figures of a run. `learn` may be the name of a policy that is told the true rates."""
    system, meter, used = problem.system(seed), None, 0
    if problem.track in ("online", "stale"):
        reward = "realized" if TRACKS[problem.track].hides_rates else "expected"
        meter = Meter(system, steps, seed, reward, problem.refresh)
    with tempfile.TemporaryDirectory() as scratch:
        started = time.monotonic()
        if isinstance(learn, str):
            agent = _reference(learn, problem, system)
        elif meter is None:
            dataset = _dataset(problem, system, steps, seed, Path(scratch))
            agent, used = _learned(learn, dataset, seed), int(dataset.total_steps)
        else:
            agent = _learned(learn, MeteredEnv(problem, meter), seed)
            meter.is_open, used = False, meter.used
        seconds = round(time.monotonic() - started, 1)
        with one_thread():
            score = evaluate_or_estimate(system, agent, seed, problem.refresh)
    is_estimated = isinstance(score, GapEstimate)
    return {
        "agent": name,
        "problem": problem.name,
        "fingerprint": fingerprint(problem.instance),
        "seed": seed,
        "profit": score.profit,
        "gap_percent": score.gap_percent,
        "method": "estimated" if is_estimated else "exact",
        "gap_ci95": getattr(score, "ci95", 0.0),
        "steps": used,
        "budget": steps,
        "seconds": seconds,
        "is_policy": isinstance(learn, str),
        "regret": meter.curve(max(optimal_profit(system) - score.profit, 0)) if meter else [],
    }
