"""An agent together with all that scoring has to know about it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from cloudroute_baselines.policies import Policy, RoundRobin, as_probabilities
from cloudroute_env.dynamics import WINDOWS, stale_parts
from cloudroute_env.envs import Setting
from cloudroute_env.model import Instance, action_masks, identical_nodes, is_counted
from cloudroute_env.support import Array, Bools, Floats, Floats32, Ints

from ._calls import RecurrentCall, memoryless_call, takes
from ._fit import (
    as_object,
    own_instance,
    own_refresh,
    plainest_setting,
    require_observations,
    require_order,
    resolve,
    sees_age,
    sees_rates,
    space_for,
)
from ._generators import snapshot
from ._networks import networks_unchanged
from ._probes import Dependence, probe, sample_states
from ._protocol import AgentLike, ResolvedAgent, agent_name
from ._systems import stacked
from ._wrapper_checks import (
    Trial,
    keeping_statistics,
    require_no_lost_wrapper,
    require_statistics,
    require_whole_model,
    trust_or_refuse,
    try_out,
    warn_of_another_space,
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

    Of stale counts the agent gets only the snapshot, unless it `sees_age`.
    """

    setting: Setting
    agent: ResolvedAgent
    deterministic: bool = True
    masked: bool = False
    wrappers: Wrappers = field(default_factory=Wrappers)
    wrap: Wrap | None = None
    dependence: Dependence = Dependence.NOTHING
    sees_age: bool = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "setting" not in state:  # As in a pickle from 0.2.0.
            state["setting"] = Setting(state.pop("instance"), None, state.pop("refresh"))
        vars(self).update(state)

    @property
    def instance(self) -> Instance:
        return self.setting.instance

    @cached_property
    def rule(self) -> Policy | None:
        """The agent, if it is a policy whose code is all ours, and so may take a short cut."""
        agent = self.agent
        return agent if isinstance(agent, Policy) and not self.wrap and agent._is_ours() else None

    @cached_property
    def is_counted(self) -> bool:
        """Whether counted states say what the agent does. No test could show that of a network."""
        groups, rule = identical_nodes(self.instance), self.rule
        return rule is not None and is_counted(self.instance) and rule._treats_alike(groups)

    @property
    def plainest_setting(self) -> Setting:
        refresh = self.setting.refresh if self.sees_age else None
        return plainest_setting(self.instance, self.agent, refresh)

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
        states, rng = sample_states(self.instance), np.random.default_rng(0)
        rows, count = len(states), len(self.instance.nodes)
        parts = [states, rng.lognormal(0, 0.5, (rows, len(WINDOWS) * sees_rates(self.agent)))]
        if self.sees_age:
            ages = rng.uniform(0, self.setting.refresh or 0, (rows, 1))
            parts += [rng.poisson(ages * self.instance.arrival_rate / count, (rows, count)), ages]
        return np.hstack(parts, dtype="f4")

    def make_env(self, reward: str, start: str = "empty") -> gym.Env:
        """One system of the setting, with the observations that the agent is to get."""
        env = self.setting.env(reward, start, rates := sees_rates(self.agent))
        if self.setting.refresh is None or self.sees_age:
            return env
        space = space_for(self.instance, rates, None)
        # A bound method would make the wrapper copy the agent.
        return gym.wrappers.TransformObservation(env, lambda seen: self.view(seen), space)

    def view(self, seen: Any) -> Any:
        """The part of the setting's observations that the agent is to get."""
        is_whole = self.setting.refresh is None or self.sees_age
        return seen if is_whole else stale_parts(seen, len(self.instance.nodes))[0]

    def masks(self, states: Array) -> Bools | None:
        return action_masks(self.instance, states).astype(bool) if self.masked else None

    def probabilities(self, states: Array) -> Floats:
        """The chance of each action, for a batch of valid raw observations."""
        if self.rule:
            return self.rule._probabilities(states.astype(np.int64, copy=False))
        call = memoryless_call(self.agent, self.deterministic)
        output = call(self.wrappers.observe(states.astype(np.float32)), self.masks(states))
        return as_probabilities(output, len(states), len(self.instance.nodes) + 1)


class Refitted:
    """An agent on an instance whose capacities are not those that it was made for.

    It acts as it did: a job that it sends to a node which it takes to be full is outsourced.
    """

    def __init__(self, actor: Actor, instance: Instance) -> None:
        self.actor, self.name = actor, agent_name(actor.agent)
        refresh = actor.plainest_setting.refresh
        self.observation_space = space_for(instance, sees_rates(actor.agent), refresh)

    def probabilities(self, observations: Array) -> Floats:
        tops, seen = self.actor.instance.capacities, np.array(observations)
        np.minimum(seen[:, : len(tops)], tops, out=seen[:, : len(tops)], casting="unsafe")
        chances = self.actor.probabilities(seen) * action_masks(self.actor.instance, seen)
        chances[:, 0] = (1 - chances[:, 1:].sum(axis=1)).clip(0)
        return chances


def refitted(instance: Instance, agent: AgentLike, given: Instance | None = None) -> ResolvedAgent:
    """`resolve`, for an instance that may have other default capacities than the one `given`."""
    agent = as_object(instance, agent)
    own = own_instance(instance, agent, given)
    if own.capacities == instance.capacities:
        return resolve(instance, agent)
    return _refit(examine(own_setting(own, agent), agent), instance).agent


def own_setting(instance: Instance, agent: ResolvedAgent) -> Setting:
    """The plainest one that has all that the agent's observation space asks for."""
    return plainest_setting(instance, agent, own_refresh(instance, agent))


def _refit(actor: Actor, instance: Instance) -> Actor:
    if actor.needs_rollouts:
        raise ValueError(
            f"the agent {actor.obstacle}, and was made for the capacities "
            f"{actor.instance.capacities}; give the nodes those capacities"
        )
    agent, setting = Refitted(actor, instance), actor.setting.on(instance)
    return Actor(setting, agent, dependence=actor.dependence, sees_age=actor.sees_age)


def examine(
    where: Setting | Instance,
    agent: AgentLike,
    deterministic: bool = True,
    wrap: Wrap | None = None,
) -> Actor:
    """Find out how to run an agent, or refuse one that cannot be run rightly.

    `wrap` takes the place of a model's own scalar wrappers.
    """
    setting = where if isinstance(where, Setting) else Setting(where)
    instance = setting.instance
    if wrap is None:
        require_observations(setting, agent := resolve(instance, agent))
        if (own := own_instance(instance, agent)).capacities != instance.capacities:
            return _refit(examine(setting.on(own), agent, deterministic), instance)
    elif callable(wrap):
        require_order(instance, agent := as_object(instance, agent))
        wrap = keeping_statistics(wrap)
    else:
        raise ValueError(f"wrap must be a function of an environment, not {type(wrap).__name__}")
    wrappers = Wrappers.of(agent)
    actor = Actor(setting, agent, deterministic, takes(agent, "action_masks"), wrappers, wrap)
    if isinstance(actor.rule, RoundRobin):
        fresh = RoundRobin(actor.rule.name, actor.rule.instance)
        return Actor(setting, fresh, dependence=Dependence.TURNS)
    if actor.rule:
        return actor
    require_statistics(agent, wrappers)
    rewind = snapshot()  # Wrappers and agents may draw from the global generators.
    try:
        is_stale = setting.refresh is not None
        actor, trial = _with_wrappers(replace(actor, sees_age=is_stale and _takes_it_all(actor)))
        with networks_unchanged():
            return replace(actor, dependence=_dependence(actor, trial))
    finally:
        rewind()


def _takes_it_all(actor: Actor) -> bool:
    """Whether a stale observation, after any `wrap`, has the shape that the agent takes."""
    instance, agent = actor.instance, actor.agent
    if actor.wrap is None or actor.wrappers.vector:
        return sees_age(instance, agent)
    shape = getattr(getattr(agent, "observation_space", None), "shape", None)
    if isinstance(agent, Policy) or hasattr(agent, "for_instance"):
        shape = space_for(instance, False, None).shape
    try:
        return shape is None or np.shape(actor.wrap(actor.setting.env()).reset()[0]) == shape
    except Exception:  # These wrappers are for fresh counts.
        return False


def _with_wrappers(actor: Actor) -> tuple[Actor, Trial | None]:
    """The actor with the wrappers that it needs, and their trial if they have to be run."""
    instance, agent, wrappers = actor.instance, actor.agent, actor.wrappers
    make_env = partial(actor.plainest_setting.env, wrappers.reward, "random", sees_rates(agent))
    if actor.wrap is not None:
        return actor, try_out(instance, wrappers, actor.wrap, make_env, actor.masked)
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
    is_model = hasattr(agent, "get_env")
    if (is_model or hasattr(agent, "obs_to_tensor")) and not hasattr(agent, "for_instance"):
        states = actor.sample_observations()[:64]
        is_normalised = any(wrapper.norm_obs for wrapper in wrappers.normalisers)
        if not is_normalised and np.array_equal(wrappers.observe(states.copy()), states):
            (require_no_lost_wrapper if is_model else require_whole_model)(instance, agent)
            if not wrappers.vector:
                warn_of_another_space(agent)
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
