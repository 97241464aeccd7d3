"""An agent together with all that scoring has to know about it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from cloudroute_baselines.policies import Policy, RoundRobin
from cloudroute_env.dynamics import WINDOWS, checked_refresh, stale_parts
from cloudroute_env.envs import CloudRouteEnv, CloudRouteJobsEnv, CloudRouteStaleEnv
from cloudroute_env.model import Instance, action_masks, observation_space
from cloudroute_env.support import Array, Bools, Floats, Floats32, Ints

from ._calls import RecurrentCall, as_probabilities, memoryless_call, takes
from ._fit import as_object, own_instance, resolve, sees_age, sees_rates
from ._generators import snapshot
from ._probes import Dependence, probe, sample_states
from ._protocol import AgentLike, ResolvedAgent, agent_name
from ._systems import stacked
from ._wrapper_checks import (
    Trial,
    require_no_lost_wrapper,
    require_statistics,
    require_whole_model,
    trust_or_refuse,
    try_out,
)
from ._wrappers import Wrappers

Wrap: TypeAlias = Callable[[gym.Env], gym.Env]

_OBSTACLES = {
    Dependence.LOTS: "draws lots instead of returning its probabilities",
    Dependence.SHARED_LOTS: "draws lots instead of returning its probabilities",
    Dependence.STATE: "has memory",
    Dependence.CALLS: "has memory or draws lots, as it gave two answers for one observation",
    Dependence.TURNS: "takes the nodes in turn",
}


@dataclass(frozen=True)
class Actor:
    """What `examine` found. `wrap` is set if the agent's wrappers have to be run, job by job.

    With a `refresh` the counts are stale. The agent gets only their snapshot, unless it `sees_age`.
    """

    instance: Instance
    agent: ResolvedAgent
    deterministic: bool = True
    masked: bool = False
    wrappers: Wrappers = field(default_factory=Wrappers)
    wrap: Wrap | None = None
    dependence: Dependence = Dependence.NOTHING
    refresh: float | None = None
    sees_age: bool = False

    @property
    def obstacle(self) -> str | None:
        """Why the agent has no exact figure, if it has none."""
        if self.wrap is None:
            return _OBSTACLES.get(self.dependence)
        names = ", ".join(type(wrapper).__name__ for wrapper in self.wrappers.active)
        return f"is behind wrappers ({names}) that do more than transform each observation"

    @property
    def has_memory(self) -> bool:
        return self.wrap is not None or self.dependence in (Dependence.STATE, Dependence.CALLS)

    @property
    def needs_rollouts(self) -> bool:
        """Whether `probabilities` is not even good for a simulation that asks for every job."""
        return self.has_memory or self.dependence is Dependence.SHARED_LOTS

    def require_exact(self) -> "Actor":
        if self.obstacle:
            raise ValueError(
                f"the agent {self.obstacle}, so the job counts alone do not say what it does; "
                "estimate_gap runs such an agent and measures its gap"
            )
        return self

    def sample_observations(self) -> Floats32:
        """Raw observations of all kinds, always the same ones."""
        states = sample_states(self.instance)
        if self.sees_age and self.refresh is not None:
            rng, count = np.random.default_rng(0), len(self.instance.nodes)
            ages = rng.uniform(0, self.refresh, (len(states), 1))
            joined = rng.poisson(ages * self.instance.arrival_rate / count, (len(states), count))
            return np.hstack([states, joined, ages], dtype="f4")
        shape = len(states), len(WINDOWS) * sees_rates(self.agent)
        return np.hstack([states, np.random.default_rng(0).lognormal(0, 0.5, shape)], dtype="f4")

    def make_env(self, reward: str, start: str = "empty") -> gym.Env:
        """The model's own traffic, with the observations that the agent is to get."""
        if self.refresh is None:
            return CloudRouteEnv(self.instance, reward, start)
        env = CloudRouteStaleEnv(self.instance, self.refresh, reward, start)
        if self.sees_age:
            return env
        space = observation_space(self.instance)
        # A bound method would make the wrapper copy the agent.
        return gym.wrappers.TransformObservation(env, lambda seen: self.view(seen), space)

    def view(self, stale: Any) -> Any:
        """The part of stale observations that the agent is to get."""
        return stale if self.sees_age else stale_parts(stale, len(self.instance.nodes))[0]

    def masks(self, states: Array) -> Bools | None:
        return action_masks(self.instance, states).astype(bool) if self.masked else None

    def probabilities(self, states: Array) -> Floats:
        """The chance of each action, for a batch of valid raw observations."""
        if isinstance(self.agent, Policy):
            return self.agent._probabilities(states)
        call = memoryless_call(self.agent, self.deterministic)
        output = call(self.wrappers.observe(states.astype(np.float32)), self.masks(states))
        return as_probabilities(output, len(states), len(self.instance.nodes) + 1)


class Refitted:
    """An agent on an instance whose capacities are not those that it was made for.

    It acts as it did: a job that it sends to a node which it takes to be full is outsourced.
    """

    def __init__(self, actor: Actor, instance: Instance) -> None:
        self.actor, self.name = actor, agent_name(actor.agent)
        self.observation_space = observation_space(instance, len(WINDOWS) * sees_rates(actor.agent))

    def probabilities(self, observations: Array) -> Floats:
        tops, seen = self.actor.instance.capacities, np.array(observations)
        np.minimum(seen[:, : len(tops)], tops, out=seen[:, : len(tops)], casting="unsafe")
        if isinstance(self.actor.agent, Policy):
            seen = seen.astype(np.int64)
        chances = self.actor.probabilities(seen) * action_masks(self.actor.instance, seen)
        chances[:, 0] = (1 - chances[:, 1:].sum(axis=1)).clip(0)
        return chances


def refitted(
    instance: Instance, agent: AgentLike, given: Instance | None = None, stale: bool = False
) -> ResolvedAgent:
    """`resolve`, for an instance that may have other default capacities than the one `given`."""
    agent = as_object(instance, agent)
    own = own_instance(instance, agent, given)
    if own.capacities == instance.capacities:
        return resolve(instance, agent, rates=True, stale=stale)
    return _refit(examine(own, agent, rates=True), instance).agent


def _refit(actor: Actor, instance: Instance) -> Actor:
    if actor.needs_rollouts:
        raise ValueError(
            f"the agent {actor.obstacle}, and was made for the capacities "
            f"{actor.instance.capacities}; give the nodes those capacities"
        )
    return Actor(instance, Refitted(actor, instance), dependence=actor.dependence)


def examine(
    instance: Instance,
    agent: AgentLike,
    deterministic: bool = True,
    rates: bool = False,
    wrap: Wrap | None = None,
    refresh: float | str | None = None,
) -> Actor:
    """Find out how to run an agent, or refuse one that cannot be run rightly.

    `rates` is as in `resolve`. `wrap` takes the place of a model's own scalar wrappers.
    """
    if not (wrap is None or callable(wrap)):
        raise ValueError(f"wrap must be a function of an environment, not {type(wrap).__name__}")
    period = None if refresh is None else checked_refresh(instance, refresh)
    stale = period is not None
    agent = resolve(instance, agent, rates, stale) if wrap is None else as_object(instance, agent)
    if stale and wrap is None and not sees_age(instance, agent):
        return replace(examine(instance, agent, deterministic), refresh=period)
    if wrap is None and (own := own_instance(instance, agent)).capacities != instance.capacities:
        return _refit(examine(own, agent, deterministic, rates), instance)
    if isinstance(agent, Policy) and wrap is None:
        if isinstance(agent, RoundRobin):
            return Actor(
                instance, RoundRobin(agent.name, agent.instance), dependence=Dependence.TURNS
            )
        return Actor(instance, agent)
    wrappers, masked = Wrappers.of(agent), takes(agent, "action_masks")
    actor = Actor(
        instance, agent, deterministic, masked, wrappers, wrap, refresh=period, sees_age=stale
    )
    require_statistics(agent, wrappers)
    rewind = snapshot()  # Wrappers and agents may draw from the global generators.
    try:
        actor, trial = _with_wrappers(actor)
        return replace(actor, dependence=_dependence(actor, trial))
    finally:
        rewind()


def _with_wrappers(actor: Actor) -> tuple[Actor, Trial | None]:
    """The actor with the wrappers that it needs, and their trial if they have to be run."""
    instance, agent, wrappers = actor.instance, actor.agent, actor.wrappers
    make_env: Callable[[], gym.Env] = partial(actor.make_env, wrappers.reward, "random")
    if actor.wrap is not None:
        return actor, try_out(instance, wrappers, actor.wrap, make_env, actor.masked)
    if sees_rates(agent):
        make_env = partial(CloudRouteJobsEnv, instance, observe_rates=True)
    if names := wrappers.remote_names():
        kinds = (gym.ObservationWrapper, gym.ActionWrapper)
        changing = any(wrappers.vector[0].env_is_wrapped(kind, 0)[0] for kind in kinds)
        trust_or_refuse(names, changing, "are in other processes")
    if unknown := [wrapper for wrapper in wrappers.active if wrapper not in wrappers.normalisers]:
        try:
            trial = try_out(instance, wrappers, wrappers.around, make_env, actor.masked)
        except Exception as error:
            changing = any(map(_is_made_to_change, unknown))
            names = [type(wrapper).__name__ for wrapper in unknown]
            trust_or_refuse(names, changing, f"could not be copied and run ({error!r})")
            wrappers = Wrappers([], [wrappers.vector[0], *wrappers.normalisers])
        else:
            if not trial.memoryless:
                return replace(actor, wrap=wrappers.around), trial
            wrappers = wrappers.copied_for(make_env())
    if hasattr(agent, "get_env") and not hasattr(agent, "for_instance"):
        states = actor.sample_observations()[:64]
        if np.array_equal(wrappers.observe(states.copy()), states):
            require_no_lost_wrapper(instance, agent, wrappers)
    elif hasattr(agent, "obs_to_tensor"):
        require_whole_model(instance, agent)
    return replace(actor, wrappers=wrappers), None


def _is_made_to_change(wrapper: Any) -> bool:
    inner = wrapper.env if isinstance(wrapper, gym.Wrapper) else wrapper.venv
    spaces = [(each.observation_space, each.action_space) for each in (wrapper, inner)]
    return isinstance(wrapper, gym.ObservationWrapper | gym.ActionWrapper) or spaces[0] != spaces[1]


def _dependence(actor: Actor, trial: Trial | None) -> Dependence:
    agent, actions = actor.agent, len(actor.instance.nodes) + 1
    if trial is None:
        raw = actor.sample_observations()
        count, masks = len(raw), actor.masks(raw)
        observe = lambda rows: actor.wrappers.observe(raw[rows])  # noqa: E731
    else:
        count, masks, actions = len(trial.observations), trial.masks, getattr(trial.actions, "n", 0)
        observe = lambda rows: stacked(trial.space, [trial.observations[r] for r in rows])  # noqa: E731

    def arguments(rows: Ints) -> tuple[Any, Bools | None]:
        return observe(rows), None if masks is None else masks[rows]

    if takes(agent, "state"):
        recurrent = RecurrentCall(agent, True, 1)
        with suppress(Exception):  # A real fault shows again when the agent is scored.
            recurrent(*arguments(np.arange(1)))
        if recurrent.state is not None:
            return Dependence.STATE
    call = memoryless_call(agent, actor.deterministic)

    def ask(rows: Ints) -> Floats:
        output = call(*arguments(rows))
        if not actions:  # A wrapper takes actions that are not discrete.
            return np.asarray(output, float).reshape(len(rows), -1)
        return as_probabilities(output, len(rows), actions)

    return probe(agent, ask, count)
