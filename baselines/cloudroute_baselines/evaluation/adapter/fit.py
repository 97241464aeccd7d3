"""Whether an agent was made for an instance and its order of nodes, and what it observes."""

import sys
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from cloudroute_baselines.agent import AgentLike, Policy, ResolvedAgent
from cloudroute_baselines.policies.catalogue import make_policy
from cloudroute_env.dynamics.replay import WINDOWS
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.context_arrays import describe_contexts
from cloudroute_env.model.files import LISTS, as_dict
from cloudroute_env.model.instance import (
    Instance,
    allows_capacities,
    context_shape,
    system_key,
    title,
    with_capacities,
)
from cloudroute_env.model.parts import MAX_NODES
from cloudroute_env.model.spaces import MAX_RATE, observation_space
from cloudroute_env.model.states import count_flags
from cloudroute_env.model.task_space import TaskSpace
from cloudroute_env.support import checks
from cloudroute_env.workloads.workload import load_workload

from .wrappers import Wrappers, innermost_space, is_model, training_env

LOAD_WITH_WRAPPERS = (
    "load it with the environment that it learned on, as in PPO.load(path, env=env), "
    "or give its wrappers to estimate_gap as wrap"
)


def as_object(instance: Instance, agent: AgentLike) -> ResolvedAgent:
    """Build the policy if `agent` is a name, and refuse what is no agent at all."""
    if isinstance(agent, str):
        return make_policy(agent, instance)
    if hasattr(agent, "for_instance"):
        return agent.for_instance(instance)
    if not (hasattr(agent, "predict") or hasattr(agent, "probabilities") or callable(agent)):
        raise ValueError(
            "agent must be a policy, its name, a model with a predict method or a function, "
            f"not {type(agent).__name__}"
        )
    return agent


def task_space(agent: AgentLike) -> TaskSpace | None:
    """The agent's space, if it learned on `CloudRouteTasks-v0`."""
    space = innermost_space(agent)
    return space if isinstance(space, TaskSpace) else None


def fits_any_instance(agent: AgentLike) -> bool:
    return hasattr(agent, "for_instance") or task_space(agent) is not None


def knows_no_capacities(instance: Instance, agent: ResolvedAgent) -> bool:
    return not (fits_any_instance(agent) or _capacities(instance, agent))


def require_whole_model(agent: ResolvedAgent) -> None:
    """Refuse a part of a Stable-Baselines3 model. Only our own networks take raw observations."""
    library = sys.modules.get("stable_baselines3.common.policies")
    owner = getattr(agent, "__self__", agent)
    is_bare = library and isinstance(owner, library.BasePolicy)
    is_method = owner is not agent and getattr(agent, "__name__", "") == "predict"
    if (is_bare and not hasattr(owner, "takes_raw_observations")) or (
        is_method and (is_bare or is_model(owner))
    ):
        raise ValueError(
            "pass the model itself, and not its policy or its predict, which know no wrappers; or "
            "pass a function of the raw observations that calls them"
        )


def resolve(instance: Instance, agent: AgentLike) -> ResolvedAgent:
    """`as_object`, and a refusal of an agent that was made for another system."""
    found = as_object(instance, agent)
    if not fits_any_instance(found):
        require_order(instance, found)
        if reason := _misfit(own_instance(instance, found), found):
            raise ValueError(f"the agent does not fit {title(instance)}: {reason}")
    return found


def require_order(instance: Instance, agent: ResolvedAgent) -> None:
    """A policy knows its instance, and so do a model's environment and the models that we train."""
    holder = agent if isinstance(agent, Policy) else Wrappers.of(agent).bottom
    own: Any = getattr(agent, "made_on", None) or getattr(holder, "instance", None)
    if own is not instance and not fits_any_instance(agent):
        require_same_order(as_dict(own) if isinstance(own, Instance) else own, instance)


def space_for(instance: Instance, rates: bool, refresh: float | None) -> spaces.Box:
    """The observation space by which an agent of ours says what it takes."""
    highest = observation_space(instance, len(WINDOWS) * rates).high.tolist()
    if refresh is not None:
        highest += [*[np.inf] * len(instance.nodes), refresh or 1]
    return spaces.Box(0, np.array(highest, np.float32))


def _highest(agent: ResolvedAgent) -> list[float]:
    """Those of a `TaskSpace` say nothing about one instance."""
    space = None if task_space(agent) else innermost_space(agent)
    return np.ravel(getattr(space, "high", [])).tolist()


def sees_rates(agent: ResolvedAgent) -> bool:
    """Whether the agent's observation space is one with `observe_rates`."""
    return _highest(agent).count(MAX_RATE) > 1


def _fresh_width(instance: Instance, agent: ResolvedAgent) -> int:
    return len(instance.nodes) + count_flags(instance) + len(WINDOWS) * sees_rates(agent)


def own_refresh(instance: Instance, agent: ResolvedAgent) -> float | None:
    """The greatest age in the agent's observation space, if that is one of stale counts."""
    highest, count = _highest(agent), len(instance.nodes)
    is_stale = (
        len(highest) == _fresh_width(instance, agent) + count + 1
        and len(set(highest[-count - 1 : -1])) == 1
        and 1 < highest[-2] != MAX_RATE
        and getattr(getattr(agent, "action_space", None), "n", count + 1) == count + 1
    )
    return highest[-1] if is_stale else None


def sees_age(instance: Instance, agent: ResolvedAgent) -> bool:
    """Whether the agent is to get all of a stale observation, and not just the snapshot."""
    if isinstance(agent, Policy) or fits_any_instance(agent):
        return False
    return own_refresh(instance, agent) is not None or not _highest(agent)


def plainest_setting(instance: Instance, agent: ResolvedAgent, refresh: float | None) -> Setting:
    """One that has what the agent observes, and the model's traffic."""
    return Setting(instance, load_workload() if sees_rates(agent) else None, refresh)


def require_observations(setting: Setting, agent: ResolvedAgent) -> None:
    """Refuse an agent that observes what this setting does not have."""
    opening = f"the agent does not fit {title(setting.instance)}: it observes"
    if sees_rates(agent) and setting.workload is None:
        raise ValueError(
            f"{opening} arrival rates, so it can only be simulated on a workload or a log"
        )
    if own_refresh(setting.instance, agent) and setting.refresh is None:
        raise ValueError(
            f"{opening} stale counts and their age, so give refresh to estimate_gap or compare"
        )


def _capacities(instance: Instance, agent: ResolvedAgent) -> list[float]:
    """Those that the agent was made for. There are none if it does not say."""
    if isinstance(agent, Policy):
        return list(agent.instance.capacities)
    highest = _highest(agent)
    if len(highest) == _fresh_width(instance, agent) or own_refresh(instance, agent):
        return highest[: len(instance.nodes)]
    return [top for top in highest if top != MAX_RATE]


def _other_contexts(instance: Instance, agent: ResolvedAgent) -> str | None:
    """Why the agent does not see the instance's classes and regimes, if it is known not to."""
    theirs, ours = getattr(agent, "made_for_contexts", None), context_shape(instance)
    if isinstance(agent, Policy):
        theirs = context_shape(agent.instance)
    if theirs is not None and tuple(theirs) != ours:
        return f"it was made for {describe_contexts(*theirs)}, not {describe_contexts(*ours)}"
    seen, width = len(_highest(agent)), _fresh_width(instance, agent)
    if count_flags(instance) and seen not in (0, width) and not own_refresh(instance, agent):
        return f"it observes {seen} numbers, and not {width} with the job counts and flags"
    return None


def own_instance(
    instance: Instance, agent: ResolvedAgent, given: Instance | None = None
) -> Instance:
    """`instance` with the agent's own capacities, if those are only the defaults of other traffic.

    They are if the user gave the instance as `given` and the agent fits that, or if the agent
    learned on the same system and the user has not set the capacities.
    """
    tops, given = _capacities(instance, agent), given or instance
    key = getattr(agent, "made_for", None) or getattr(innermost_space(agent), "made_for", None)
    is_ours = key is not None and key == system_key(given)
    if tuple(tops) == given.capacities or (is_ours and allows_capacities(given, tops)):
        return with_capacities(instance, [int(top) for top in tops])
    return instance


def _misfit(instance: Instance, agent: ResolvedAgent) -> str | None:
    """An agent fits if it was made for the same nodes, capacities, classes and regimes."""
    made_for = _capacities(instance, agent)
    may_lack_wrappers = is_model(agent) and training_env(agent) is None
    advice = f". If it learned behind wrappers, {LOAD_WITH_WRAPPERS}" if may_lack_wrappers else ""
    if reason := _other_contexts(instance, agent):
        return reason + advice
    if not made_for:
        return None
    if len(made_for) != len(instance.nodes):
        return f"it was made for {len(made_for)} nodes, not {len(instance.nodes)}{advice}"
    if any(np.isfinite(a) and a != b for a, b in zip(made_for, instance.capacities, strict=True)):
        own = ", ".join(f"{capacity:.0f}" for capacity in made_for)
        return f"it was made for the capacities ({own}), not {instance.capacities}{advice}"
    return None


def _places(entries: list[Any]) -> dict[str, int]:
    """By name, in the form in which a spreadsheet may have left it."""
    names = (str(entry.get("name") or "").lstrip("'").strip().casefold() for entry in entries)
    return {name: place for place, name in enumerate(names, 1) if name}


def _written_out(entries: list[Any]) -> list[Any]:
    """With an entry for each replica, of which only the first has the name."""
    result: list[Any] = []
    for entry in entries:
        plain = {key: value for key, value in entry.items() if key != "replicas"}
        count = checks.whole("replicas", entry.get("replicas", 1), 1, MAX_NODES)
        result += [plain, *[plain | {"name": None}] * (count - 1) * (len(result) < MAX_NODES)]
    return result


def _is_shuffled(theirs: list[Any], ours: list[Any], key: str) -> bool:
    """Whether the values of `key` match far better in another order, give or take a little."""
    one, other = ([entry.get(key) for entry in entries] for entries in (theirs, ours))
    if len(one) == len(other) and all(type(x) in (int, float) and x > 0 for x in one + other):
        logs = np.log(np.array([one, other], float))
        as_listed, as_sorted = (abs(np.diff(each, axis=0)).sum() for each in (logs, np.sort(logs)))
        return bool(as_sorted < as_listed / 2)
    return one != other and sorted(map(repr, one)) == sorted(map(repr, other))


def require_same_order(made_on: Any, instance: Instance) -> None:
    """`made_on` is as much of an instance's file as is known about the agent's own.

    A name in another place is refused. Without names, figures in another order get a warning,
    because the user may have exchanged them on purpose.
    """
    if not isinstance(made_on, Mapping):
        return
    described = as_dict(instance)
    for kind, one in LISTS.items():
        theirs, ours = made_on.get(kind), described.get(kind, [])
        if not (isinstance(theirs, list) and all(isinstance(each, Mapping) for each in theirs)):
            continue
        entries, theirs, ours = len(ours), _written_out(theirs), _written_out(ours)
        before, now = _places(theirs), _places(ours)
        for name in (name for name in before if now.get(name, before[name]) != before[name]):
            raise ValueError(
                f"the agent does not fit {title(instance)}: {name!r} is its {one} {before[name]}, "
                f"and here {one} {now[name]}; list the {kind} in the agent's order"
            )
        keys = sorted({key for entry in ours for key in entry})
        shuffled = [key for key in keys if _is_shuffled(theirs, ours, key)]
        if shuffled and len(before.keys() & now.keys()) < entries:
            warnings.warn(
                f"the {kind} of {title(instance)} seem to be in another order than the agent was "
                f"made for, to judge by {shuffled[0]}. The agent goes by position; name the "
                f"{kind} to have them checked",
                stacklevel=2,
            )
