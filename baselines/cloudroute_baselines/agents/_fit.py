"""Whether an agent was made for an instance."""

import numpy as np

from cloudroute_baselines.policies import Policy, make_policy
from cloudroute_env.model import (
    MAX_RATE,
    Instance,
    allows_capacities,
    context_shape,
    count_flags,
    describe_contexts,
    system_key,
    title,
    with_capacities,
)

from ._protocol import AgentLike, ResolvedAgent
from ._wrappers import innermost_space, training_env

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


def resolve(
    instance: Instance, agent: AgentLike, rates: bool = False, stale: bool = False
) -> ResolvedAgent:
    """`as_object`, and a refusal of an agent that was made for other spaces.

    `rates` says whether there are recent arrival rates for an agent to observe, and `stale`
    whether there is the age of the counts.
    """
    found = as_object(instance, agent)
    own = own_instance(instance, found)
    if not hasattr(found, "for_instance") and (reason := _misfit(own, found, rates, stale)):
        raise ValueError(f"the agent does not fit {title(instance)}: {reason}")
    return found


def _highest(agent: ResolvedAgent) -> list[float]:
    return np.ravel(getattr(innermost_space(agent), "high", [])).tolist()


def sees_rates(agent: ResolvedAgent) -> bool:
    """Whether the agent's observation space is one with `observe_rates`."""
    return _highest(agent)[-2:] == [MAX_RATE] * 2


def _has_stale_space(instance: Instance, agent: ResolvedAgent) -> bool:
    highest, count = _highest(agent), len(instance.nodes)
    return (
        len(highest) == 2 * count + count_flags(instance) + 1
        and len(set(highest[-count - 1 : -1])) == 1
        and highest[-2] > 1
        and not sees_rates(agent)
        and getattr(getattr(agent, "action_space", None), "n", count + 1) == count + 1
    )


def sees_age(instance: Instance, agent: ResolvedAgent) -> bool:
    """Whether the agent is to get all of a stale observation, and not just the snapshot."""
    if isinstance(agent, Policy) or hasattr(agent, "for_instance"):
        return False
    return _has_stale_space(instance, agent) or not _highest(agent)


def _capacities(instance: Instance, agent: ResolvedAgent) -> list[float]:
    """Those that the agent was made for. There are none if it does not say."""
    if isinstance(agent, Policy):
        return list(agent.instance.capacities)
    tops, count = [top for top in _highest(agent) if top != MAX_RATE], len(instance.nodes)
    is_known = len(tops) == count + count_flags(instance) or _has_stale_space(instance, agent)
    return tops[:count] if is_known else tops


def _other_contexts(instance: Instance, agent: ResolvedAgent) -> str | None:
    """Why the agent does not see the instance's classes and regimes, if it is known not to."""
    highest, flags = _highest(agent), count_flags(instance)
    theirs, ours = getattr(agent, "made_for_contexts", None), context_shape(instance)
    if isinstance(agent, Policy):
        theirs = context_shape(agent.instance)
    if theirs is not None and tuple(theirs) != ours:
        return f"it was made for {describe_contexts(*theirs)}, not {describe_contexts(*ours)}"
    width = len(instance.nodes) + flags
    is_other = len(highest) != width or MAX_RATE in highest
    if flags and highest and is_other and not _has_stale_space(instance, agent):
        return f"it observes {len(highest)} numbers, and not the {width} job counts and flags"
    return None


def own_instance(
    instance: Instance, agent: ResolvedAgent, given: Instance | None = None
) -> Instance:
    """`instance` with the agent's own capacities, if those are only the defaults of other traffic.

    They are if the user gave the instance as `given` and the agent fits that, or if we trained the
    agent on the same system and the user has not set the capacities.
    """
    if _has_stale_space(instance, agent):
        return instance
    tops, given = _capacities(instance, agent), given or instance
    is_ours = hasattr(agent, "made_for") and agent.made_for == system_key(given)
    if tuple(tops) == given.capacities or (is_ours and allows_capacities(given, tops)):
        return with_capacities(instance, [int(top) for top in tops])
    return instance


def _misfit(instance: Instance, agent: ResolvedAgent, rates: bool, stale: bool) -> str | None:
    """An agent fits if it was made for the same nodes, capacities, classes and regimes."""
    made_for = _capacities(instance, agent)
    may_lack_wrappers = hasattr(agent, "get_env") and training_env(agent) is None
    advice = f". If it learned behind wrappers, {LOAD_WITH_WRAPPERS}" * may_lack_wrappers
    if reason := _other_contexts(instance, agent):
        return reason + advice
    if not made_for:
        return None
    if len(made_for) != len(instance.nodes):
        return f"it was made for {len(made_for)} nodes, not {len(instance.nodes)}{advice}"
    if any(np.isfinite(a) and a != b for a, b in zip(made_for, instance.capacities, strict=True)):
        own = ", ".join(f"{capacity:.0f}" for capacity in made_for)
        return f"it was made for the capacities ({own}), not {instance.capacities}{advice}"
    if sees_rates(agent) and not rates:
        return "it observes arrival rates, so it can only be simulated on a workload or a log"
    if _has_stale_space(instance, agent) and not stale:
        return "it observes stale counts and their age, so give refresh to estimate_gap or compare"
    return None
