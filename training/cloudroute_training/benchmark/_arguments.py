"""The agents, instances and seeds that a benchmark is asked to run."""

import importlib
import itertools
import sys
from collections.abc import Collection, Iterable

from cloudroute_baselines.experiments import describe
from cloudroute_env.model import NAMED_SCENARIOS, Instance, InstanceLike, load_instance
from cloudroute_env.support import checks, file_name

from .protocol import Learner
from .tracks import SUITE

_SUITES = {"paper": SUITE, "scenarios": tuple(NAMED_SCENARIOS)}
_MAX_SEEDS = 10_000


def import_agent(agent: str, directory: str) -> Learner:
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
    known: Collection[str],
    instances: Iterable[InstanceLike],
    seeds: int | Iterable[int],
) -> tuple[list[str], list[Instance], list[int]]:
    """The three, checked and without repeats. An agent is `known`, "all" or "module:function"."""
    named: dict[str, Instance] = {}
    suites = (
        _SUITES.get(each.lower(), [each]) if isinstance(each, str) else [each]
        for each in checks.several(instances)
    )
    for instance in map(load_instance, itertools.chain(*suites)):
        if not instance.name or named.setdefault(file_name(instance.name), instance) != instance:
            raise ValueError(f"instances need names that differ; {instance.name!r} does not")
    if not isinstance(seeds, Iterable):
        seeds = range(checks.whole("seeds", seeds, 1, _MAX_SEEDS))
    numbers = sorted({checks.whole("seeds", seed, 0, 2**32 - 1) for seed in seeds})
    asked = (known if str(each).lower() == "all" else [each] for each in checks.several(agents))
    chosen = dict.fromkeys(
        a if isinstance(a, str) and ":" in a else checks.choice("agent", a, known)
        for a in itertools.chain(*asked)
    )
    if not (chosen and named and numbers):
        raise ValueError("agents, instances and seeds must each have at least one entry")
    return list(chosen), list(named.values()), numbers
