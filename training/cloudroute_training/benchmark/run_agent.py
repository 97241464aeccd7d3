"""One run in the caller's own process, where a debugger can follow it."""

import tempfile
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.support import checks

from .agents import OwnAgent
from .arguments import chosen_track, is_own
from .protocol.track import Learner, RunSpec, learn_and_score


@dataclass(frozen=True)
class AgentRun:
    """What `run_agent` found.

    Attributes:
        score: The score of the run on the unseen track, and None on any other.
        gap_percent: The gap of the final policy.
        steps: The steps that the agent took, if it is known.
        policy: What the agent returned or handed in.
        regret: Pairs of a number of steps and the regret so far, on a track that counts it.
    """

    score: float | None
    gap_percent: float
    steps: int | None
    policy: Any = field(repr=False)
    regret: list[list[float]] = field(repr=False)


def run_agent(
    track: str,
    agent: str | Learner,
    instance: InstanceLike,
    seed: int = 0,
    *,
    steps: int | None = None,
    division: str | None = None,
    refresh: float | str | None = None,
    log: str | None = None,
    **settings: Any,
) -> AgentRun:
    """Run one agent on one problem of a track, in this process. Nothing is written.

    The figures are those that `run_track` would give, and an exception of the agent is raised as it
    is.

    Args:
        track: As in `run_track`, like `steps` and `division`.
        agent: A function, "module:function", or the name of one of our entries.
        instance: A name such as "balanced-1000", a file, a dict or an `Instance`.
        seed: The seed of the run.
        refresh: On the stale track, another time between refreshes.
        log: On the offline track, "random", which is the default, "medium" or "expert".
        **settings: Keyword arguments for the agent.

    Returns:
        An `AgentRun`.

    Examples:
        >>> from cloudroute_training import run_agent
        >>> def shortest(env, seed):
        ...     return lambda seen: seen.argmin(axis=1) + 1
        >>> round(run_agent("unseen", shortest, "balanced-1000").score, 1)
        8.1
    """
    given = {"division": division, "refresh": None if refresh is None else [refresh]}
    rules, steps, options = chosen_track(track, steps, given | {"settings": settings})
    problems = {each.behaviour: each for each in rules.problems(load_instance(instance), options)}
    if log is not None and None in problems:
        raise ValueError("the option log applies only to the offline track")
    which = checks.choice("log", log, [*map(str, problems)]) if log else next(iter(problems))
    if not is_own(agent):
        learn = rules.learners[name := checks.choice("agent", agent, rules.learners)]
    else:
        name, learn = "yours", agent if callable(agent) else OwnAgent.of(agent, agent).load()
    with tempfile.TemporaryDirectory() as out:
        spec = RunSpec(name, problems[which], checks.whole("seed", seed), steps, Path(out), options)
        rules.require([spec])
        run, policy = learn_and_score(rules, spec, partial(learn, **settings))
    return AgentRun(run.get("score"), run["gap_percent"], run["steps"], policy, run["regret"])
