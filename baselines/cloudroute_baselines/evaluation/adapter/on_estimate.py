"""An agent for fresh counts that acts on an estimate of them, when only stale ones are known."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cloudroute_baselines.agent import Agent, AgentLike, agent_name, draw_actions
from cloudroute_env.dynamics.stale import stale_parts
from cloudroute_env.model.files import InstanceLike, as_dict, load_instance
from cloudroute_env.model.instance import context_arrays, context_shape, queues
from cloudroute_env.model.queue import Queue, death_rate
from cloudroute_env.model.states import contexts_of
from cloudroute_env.support import Floats, Ints, checks, set_renamed_state

from .adapter import AgentAdapter, adapt
from .fit import space_for

ON_ESTIMATE = "+estimate"  # After the name of a policy.


class _Memory(NamedTuple):
    counts: Floats
    joined: Floats
    age: Floats
    rng: np.random.Generator


class OnEstimate:
    __setstate__ = set_renamed_state

    def __init__(self, adapter: AgentAdapter, seed: int) -> None:
        self._adapter, self._seed, instance = adapter, seed, adapter.instance
        self.name = agent_name(adapter.agent) + ON_ESTIMATE
        self.made_on, self.made_for_contexts = as_dict(instance), context_shape(instance)
        self._nodes: Any = Queue(*np.transpose(queues(instance)))
        self.observation_space = space_for(instance, False, np.inf)

    def _drained(self, counts: Floats, snapshot: Floats, time: Floats) -> Floats:
        arrays = context_arrays(self._adapter.instance)
        speeds = arrays.speeds[contexts_of(self._adapter.instance, snapshot) // arrays.shape[1]]
        nodes = self._nodes._replace(service_rate=self._nodes.service_rate * speeds)
        return np.maximum(counts - time * death_rate(nodes, counts), 0)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Ints, Any]:
        instance, given = self._adapter.instance, np.asarray(observation, float)
        count, width = len(instance.nodes), len(self.observation_space.high)
        if given.ndim not in (1, 2) or given.shape[-1] != width:
            raise ValueError(
                f"{self.name} takes the observations of CloudRouteStale-v0, which have {width} "
                f"numbers each, and not an array of shape {given.shape}"
            )
        snapshot, joined, age = stale_parts(np.array(given, ndmin=2), count)
        polled = snapshot[:, :count]
        last = state or _Memory(polled, 0 * joined, 0 * age, np.random.default_rng(self._seed))
        goes_on = (age > 0) & (age >= last.age)
        counts = np.where(goes_on, last.counts - last.joined, polled) + joined
        counts = self._drained(counts, snapshot, age - last.age * goes_on)
        states = snapshot.astype(np.int64)
        states[:, :count] = counts.round().clip(0, instance.capacities)
        actions = draw_actions(self._adapter.probabilities(states), last.rng.random(len(states)))
        return actions.reshape(given.shape[:-1]), _Memory(counts, joined, age, last.rng)


def acting_on_estimate(agent: object) -> AgentAdapter | None:
    """The agent for fresh counts inside, if `on_estimate` made this one."""
    return agent._adapter if isinstance(agent, OnEstimate) else None


def on_estimate(instance: InstanceLike, agent: AgentLike, seed: int = 0) -> Agent:
    """Make an agent for `CloudRouteStale-v0` from one that needs fresh job counts.

    The new agent keeps an estimate of each node's count. The estimate starts from the count at the
    last refresh, rises by one with each job that joins, and falls at the rate at which so many jobs
    finish or abandon. The given agent acts on the rounded estimates.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        agent: As in `evaluate`.
        seed: The seed of the agent's random choices.

    Returns:
        An agent whose `predict` returns the estimates as its state, and must be handed them again.

    Examples:
        >>> from cloudroute_baselines import estimate_gap, on_estimate
        >>> def gap(agent):
        ...     return estimate_gap("base1-dbs", agent, jobs=200_000, refresh=0.5).gap_percent
        >>> gap(on_estimate("base1-dbs", "pi")) < 2 < 7 < gap("pi")
        True
    """
    adapter = adapt(load_instance(instance), agent)
    if adapter.needs_rollouts:
        raise ValueError(f"the agent cannot act on an estimate, because it {adapter.obstacle}")
    return OnEstimate(adapter, checks.whole("seed", seed))
