"""The agents, instances and seeds that a benchmark is asked to run."""

import hashlib
import importlib
import itertools
import json
import os
import shlex
import sys
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import Instance
from cloudroute_env.model.named import NAMED_SCENARIOS
from cloudroute_env.support import checks, describe, file_name
from cloudroute_training.runs.saving import as_recorded

from .protocol.track import Learner, Track
from .tracks.standard import SUITE

_SUITES = {"paper": SUITE, "scenarios": tuple(NAMED_SCENARIOS)}
_MAX_SEEDS = 10_000


def _file_of(agent: str, directory: str) -> Path:
    return Path(directory, os.path.expanduser(agent.rpartition(":")[0].removesuffix(".py") + ".py"))


def import_agent(agent: str, directory: str) -> Learner:
    """The function that "module:function" names. The module may be a path from `directory`."""
    path, function = _file_of(agent, directory), agent.rpartition(":")[2]
    if str(path.parent) not in sys.path:
        sys.path.insert(0, str(path.parent))
    try:
        module = importlib.import_module(path.stem)
        if path.parent != Path(directory) and not path.samefile(str(module.__file__)):
            raise ImportError(f"another module is called {path.stem}; rename the file")
        found = getattr(module, function)
    except Exception as error:
        raise ValueError(f"cannot load the agent {agent}: {describe(error)}") from None
    if not callable(found):
        raise ValueError(f"the agent {agent} must be a function")
    return found


def source_digests(agents: Iterable[str], directory: str) -> dict[str, str | None]:
    """Load the user's own agents. Return for each a text that changes when its file does."""
    digests = {}
    # Paths come last, since only they are checked against another module of the same name.
    for agent in sorted((a for a in agents if ":" in a), key=lambda a: os.sep in a):
        import_agent(agent, directory)
        file = Path(getattr(sys.modules[_file_of(agent, directory).stem], "__file__", None) or "")
        digests[agent] = (
            hashlib.sha256(file.read_bytes()).hexdigest()[:16] if file.is_file() else None
        )
    return digests


def chosen_runs(
    agents: Iterable[str],
    known: Collection[str],
    instances: Iterable[InstanceLike],
    seeds: int | Iterable[int],
    own_suites: Mapping[str, Iterable[Instance]],
) -> tuple[list[str], list[Instance], list[int]]:
    """The three, checked and without repeats. An agent is `known`, "all" or "module:function"."""
    named: dict[str, Instance] = {}
    known_suites: dict[str, Iterable[InstanceLike]] = {**_SUITES, **own_suites}
    suites = (
        known_suites.get(each.lower(), [each]) if isinstance(each, str) else [each]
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


def as_command(
    track: Track,
    agents: list[str],
    instances: list[InstanceLike],
    seeds: list[int],
    steps: int | None,
    options: Mapping[str, Any],
) -> str:
    """The command that makes these runs. An instance that has no file stands by its name."""
    named = (x if isinstance(x, str | Path) else load_instance(x).name for x in instances)
    is_count = seeds == list(range(len(seeds)))
    listed = seeds if len(seeds) > 1 else f"{seeds[0]},"  # Without a comma, it would be a count.
    flags = {
        "agents": agents != ["all"] and agents,
        "instances": list(named),
        "seeds": seeds != list(range(track.seeds)) and (len(seeds) if is_count else listed),
        "steps": steps != track.steps and steps,
        **options,
    }
    words = ["cloudroute", "benchmark", "--track", track.name]
    for name, value in as_recorded(flags.pop("settings", {})).items():
        words += ["--set", f"{name}={json.dumps(value)}"]
    for name, value in flags.items():
        if value:
            words += [f"--{name}"]
            words += [] if value is True else [",".join(map(str, checks.several(value)))]
    return shlex.join(words)
