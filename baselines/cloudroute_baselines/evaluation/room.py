"""Scoring an agent with so much room that no default capacity binds.

A figure counts only if the agent has filled no node whose capacity is a default. Otherwise the
waiting rooms are doubled, and it is scored again.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.policies.catalogue import POLICIES, RULES_IN_USE, make_policy
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.instance import Instance
from cloudroute_env.support import checks
from cloudroute_env.workloads.room import with_waiting_room

from .adapter.adapter import AgentAdapter, adapt
from .adapter.fit import knows_no_capacities
from .adapter.on_estimate import ON_ESTIMATE, on_estimate
from .adapter.unlimited import OutOfRoomError, Unlimited

_Result = TypeVar("_Result")
_BLIND = ("bs", "random", *RULES_IN_USE)  # They join a queue however long it is.
_HEAD_START = 3  # Room costs a simulation little, and saves it a second attempt.


def _named(name: str, ties: str, instance: Instance) -> AgentLike:
    policy = make_policy(name.removesuffix(ON_ESTIMATE), instance, ties=ties)
    return on_estimate(instance, policy) if name.endswith(ON_ESTIMATE) else policy


def unlimited(setting: Setting, agent: AgentLike, ties: str = "share") -> Unlimited | None:
    """None if the agent needs no more room than the default, or cannot use it.

    Our other policies stop by themselves where outsourcing is better, unless their counts are
    stale. A user's agent has the room of the environment in which it would run.
    """
    instance = setting.instance
    if all(node.capacity for node in instance.nodes):
        return None
    if isinstance(agent, str):
        name = checks.choice("policy", agent.removesuffix(ON_ESTIMATE), POLICIES)
        is_needed = name in _BLIND or (setting.refresh is not None and name != "optimal")
        return Unlimited(partial(_named, agent, ties), instance) if is_needed else None
    is_off_the_model = setting.workload is not None and not setting.workload._is_the_models()
    if is_off_the_model and knows_no_capacities(instance, agent):
        return Unlimited(lambda _: agent, instance, is_ours=False)
    return None


def _widened(setting: Setting, agent: Unlimited, factor: int) -> Setting:
    instance = setting.instance
    pairs = zip(instance.nodes, instance.capacities, strict=True)
    places = [factor * max(top - node.servers, 2) for node, top in pairs]
    return setting.on(with_waiting_room(instance, agent.given, places))


def with_head_start(setting: Setting, agent: AgentLike) -> Setting:
    """Where a simulation of the agent begins."""
    if isinstance(agent, Unlimited) and agent.is_ours:
        return _widened(setting, agent, _HEAD_START)
    return setting


def with_enough_room(adapter: AgentAdapter, score: Callable[[AgentAdapter], _Result]) -> _Result:
    with suppress(OutOfRoomError):
        return score(adapter)
    agent, tops = adapter.unlimited, adapter.instance.capacities
    assert agent is not None
    if (setting := _widened(adapter.setting, agent, 2)).instance.capacities == tops:
        raise ValueError(
            f"a queue grows beyond {max(tops):,} jobs, which is the most that fit; give the nodes "
            "a capacity"
        )
    try:
        return with_enough_room(adapt(setting, agent, adapter.deterministic), score)
    except (LookupError, ValueError) as error:  # As from a table of actions that ends here.
        if agent.is_ours:
            raise
        message = (
            f"the agent fills the capacities {tops} and keeps them, as more jobs gave {error!r}"
        )
        warnings.warn(message, stacklevel=2)
    return score(replace(adapter, unlimited=None))
