"""The agents, instances and seeds that a benchmark is asked to run."""

import itertools
import json
import shlex
from collections.abc import Collection, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import Instance
from cloudroute_env.model.named import NAMED_SCENARIOS
from cloudroute_env.support import checked_time, checks, file_name
from cloudroute_training.envs.step_budget import DIVISIONS, INFORMED
from cloudroute_training.runs.recorded import as_recorded

from .agents import OwnAgent
from .protocol.track import Learner, Track
from .tracks import TRACKS
from .tracks.standard import SUITE

_SUITES = {"paper": SUITE, "scenarios": tuple(NAMED_SCENARIOS)}
_MAX_SEEDS = 10_000
_FOR_ANY_TRACK = ("settings", "pretrained", "time-limit")
_LONGEST_LIMIT = 1e9  # In seconds.

Agents = str | Learner | Iterable[str | Learner] | Mapping[str, str | Learner]


def chosen_track(
    name: str, steps: int | None, given: Mapping[str, Any]
) -> tuple[Track, int | None, dict[str, Any]]:
    """The track, the steps of a run, and those of the `given` options that are set."""
    track = TRACKS[checks.choice("track", name, TRACKS)]
    options = {name: value for name, value in given.items() if value}
    if options.pop("informed", False) and options.setdefault("division", INFORMED) != INFORMED:
        raise ValueError(f"informed does not go with the division {options['division']}")
    for option in options.keys() - {*track.options, *_FOR_ANY_TRACK}:
        owners = " and the ".join(each.name for each in TRACKS.values() if option in each.options)
        raise ValueError(f"the option {option} applies only to the {owners} track")
    if "division" in options:
        options["division"] = checks.choice("division", options["division"], DIVISIONS)
    if (limit := given.get("time-limit")) is not None:
        seconds = checks.positive("time_limit", checked_time("time_limit", limit))
        options["time-limit"] = min(seconds, _LONGEST_LIMIT)
    if track.steps is not None:
        steps = track.steps if steps is None else steps
        steps = checks.whole("steps", steps, 100, track.most_steps)
    return track, steps, options


def name_of(agent: Any) -> str:
    if isinstance(agent, partial):
        return name_of(agent.func)
    return agent if isinstance(agent, str) else getattr(agent, "__name__", type(agent).__name__)


def is_own(agent: Any) -> bool:
    return callable(agent) or (isinstance(agent, str) and ":" in agent)


def named_agents(agents: Agents) -> list[tuple[str, Any]]:
    if not isinstance(agents, Mapping):
        several = [agents] if callable(agents) else checks.several(agents)
        return [(name_of(each) if callable(each) else str(each), each) for each in several]
    for name, agent in agents.items():
        if not (isinstance(name, str) and name.strip() and is_own(agent)):
            raise ValueError(f"agents must give each name a function, and has {name!r}: {agent!r}")
    return list(agents.items())


def chosen_agents(
    named: list[tuple[str, Any]], known: Collection[str], policies: Collection[str]
) -> dict[str, OwnAgent | None]:
    """Without repeats. An agent is `known`, "all", "module:function" or a callable."""
    chosen: dict[str, Any] = {}
    for name, agent in named:
        if not is_own(agent):
            is_all = name.lower() == "all"
            chosen |= dict.fromkeys(known if is_all else [checks.choice("agent", agent, known)])
        elif name in (*known, *policies):
            raise ValueError(f"{name} is one of our agents; name yours as in {{'my-{name}': ...}}")
        elif chosen.setdefault(name, agent) != agent:
            raise ValueError(f"two agents are called {name}; give a dict with a name for each")
    return {name: agent and OwnAgent.of(name, agent) for name, agent in chosen.items()}


def chosen_runs(
    instances: Iterable[InstanceLike],
    seeds: int | Iterable[int],
    own_suites: Mapping[str, Iterable[Instance]],
) -> tuple[list[Instance], list[int]]:
    """Both, checked and without repeats."""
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
    return list(named.values()), numbers


def as_command(
    track: Track,
    agents: list[tuple[str, Any]],
    instances: list[InstanceLike],
    seeds: list[int],
    steps: int | None,
    options: Mapping[str, Any],
) -> str:
    """The command that makes these runs. An instance that has no file stands by its name."""
    named = (x if isinstance(x, str | Path) else load_instance(x).name for x in instances)
    is_count = seeds == list(range(len(seeds)))
    is_a_call = any(name != agent for name, agent in agents)  # No command line can name those.
    # Without a comma, one seed would be a count.
    listed = seeds if len(seeds) > 1 or is_a_call else f"{seeds[0]},"
    flags: dict[str, Any] = {
        "agents": (names := [name for name, _ in agents]) != ["all"] and names,
        "instances": list(named),
        "seeds": seeds != list(range(track.seeds)) and (len(seeds) if is_count else listed),
        "steps": steps != track.steps and steps,
        **as_recorded(dict(options)),
    }
    if is_a_call:
        given = (f"{name.replace('-', '_')}={value!r}" for name, value in flags.items() if value)
        return f"run_track({track.name!r}, {', '.join(given)})"
    words = ["cloudroute", "benchmark", "--track", track.name]
    for name, value in flags.pop("settings", {}).items():
        words += ["--set", f"{name}={json.dumps(value)}"]
    for name, value in flags.items():
        if value:
            words += [f"--{name}"]
            words += [] if value is True else [",".join(map(str, checks.several(value)))]
    return shlex.join(words)
