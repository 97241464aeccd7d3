"""The agents, instances and seeds that a benchmark or a track is asked to run."""

import importlib
import itertools
import sys
from collections.abc import Callable, Iterable
from typing import Any

from cloudroute_baselines.agents import AgentLike
from cloudroute_baselines.experiments import describe
from cloudroute_env.model import SCENARIOS, Instance, InstanceLike, load_instance, require_small
from cloudroute_env.support import checks, file_name

SUITE = (*(f"base{k}-{kind}" for k in (1, 2, 3) for kind in ("dbs", "des")), "hard-dbs", "hard-des")
_SUITES = {"paper": SUITE, "scenarios": tuple(SCENARIOS)}
_MAX_SEEDS = 10_000


def import_agent(agent: str, directory: str) -> Callable[[Any, int], AgentLike]:
    """The function that "module:function" names. The module may lie in `directory`."""
    module, _, function = agent.partition(":")
    if directory not in sys.path:
        sys.path.insert(0, directory)
    try:
        found = getattr(importlib.import_module(module.removesuffix(".py")), function)
    except Exception as error:
        raise ValueError(f"cannot load the agent {agent}: {describe(error)}") from None
    if not callable(found):
        raise ValueError(f"the agent {agent} must be a function")
    return found


def chosen_runs(
    agents: Iterable[str],
    known: Iterable[str],
    instances: Iterable[InstanceLike],
    seeds: int | Iterable[int],
) -> tuple[list[str], list[Instance], list[int]]:
    """The three, checked and without repeats. An agent is `known`, or is "module:function"."""
    named: dict[str, Instance] = {}
    given = [instances] if isinstance(instances, str) else instances
    suites = (
        _SUITES.get(each.lower(), [each]) if isinstance(each, str) else [each] for each in given
    )
    for instance in map(load_instance, itertools.chain(*suites)):
        require_small(instance, instead="`cloudroute compare`, which simulates")
        if not instance.name or named.setdefault(file_name(instance.name), instance) != instance:
            raise ValueError(f"instances need names that differ; {instance.name!r} does not")
    if isinstance(seeds, int):
        seeds = range(checks.whole("seeds", seeds, 1, _MAX_SEEDS))
    numbers = sorted({checks.whole("seeds", seed, 0, 2**32 - 1) for seed in seeds})
    chosen = dict.fromkeys(
        a if ":" in a else checks.choice("agent", a, list(known)) for a in agents
    )
    if not (chosen and named and numbers):
        raise ValueError("agents, instances and seeds must each have at least one entry")
    return list(chosen), list(named.values()), numbers
