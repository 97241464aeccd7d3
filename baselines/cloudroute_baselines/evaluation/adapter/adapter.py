"""An agent together with all that scoring has to know about it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from cloudroute_baselines.agent import (
    AgentLike,
    Policy,
    ResolvedAgent,
    agent_name,
    as_probabilities,
)
from cloudroute_baselines.policies.common_rules import RoundRobin
from cloudroute_env.dynamics.replay import WINDOWS
from cloudroute_env.dynamics.stale import stale_parts
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.instance import Instance, identical_nodes
from cloudroute_env.model.spaces import action_masks
from cloudroute_env.model.states import is_lumped
from cloudroute_env.support import (
    Array,
    Bools,
    Floats,
    Floats32,
    Ints,
    globals_restored,
    set_renamed_state,
)

from .calls import (
    Dependence,
    RecurrentCall,
    memoryless_call,
    networks_unchanged,
    probe,
    sample_states,
    takes,
)
from .encodings import Encoded, Encoding, Padding
from .fit import (
    as_object,
    own_instance,
    own_refresh,
    plainest_setting,
    require_observations,
    require_order,
    require_whole_model,
    resolve,
    sees_age,
    sees_rates,
    space_for,
    task_space,
)
from .systems import stacked
from .unlimited import OutOfRoomError, Unlimited
from .wrapper_checks import (
    Trial,
    cannot_reproduce,
    keeping_statistics,
    require_no_lost_wrapper,
    require_own_normaliser,
    try_out,
)
from .wrappers import Wrappers, is_model, scalar_layers

Wrap: TypeAlias = Callable[[gym.Env], gym.Env]

_OBSTACLES = {
    Dependence.STATE: "has memory",
    Dependence.CALLS: "is stochastic or has memory, as it gave two answers for one observation",
    Dependence.TURNS: "takes the nodes in turn",
}


@dataclass(frozen=True)
class AgentAdapter:
    """What `adapt` found. `wrap` is set if the agent's wrappers have to be run, job by job.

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
    unlimited: Unlimited | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "setting" not in state:  # A pickle may have this earlier form.
            state["setting"] = Setting(state.pop("instance"), None, state.pop("refresh"))
        vars(self).update(state)

    @property
    def instance(self) -> Instance:
        return self.setting.instance

    @property
    def actions(self) -> int:
        """How many the agent has."""
        encoding = self.wrappers.encoding
        return len(encoding.actions) if encoding else len(self.instance.nodes) + 1

    @cached_property
    def rule(self) -> Policy | None:
        """The agent, if it is a policy whose code is all ours, and so may take a short cut."""
        agent = self.agent
        return agent if isinstance(agent, Policy) and not self.wrap and agent._is_ours() else None

    @cached_property
    def is_lumped(self) -> bool:
        """Whether lumped states say what the agent does. No test could show that of a network."""
        groups, rule = identical_nodes(self.instance), self.rule
        return rule is not None and is_lumped(self.instance) and rule._treats_alike(groups)

    @property
    def plainest_setting(self) -> Setting:
        refresh = self.setting.refresh if self.sees_age else None
        return plainest_setting(self.instance, self.agent, refresh)

    @cached_property
    def wrapper_names(self) -> tuple[str, ...]:
        """Of those that are applied to observations or actions, from the inside out."""
        if isinstance(self.agent, Refitted):
            return self.agent.adapter.wrapper_names
        wrappers = self.wrappers
        if self.wrap is not None:
            env = self.plainest_setting.env(rates=sees_rates(self.agent))
            wrappers = replace(wrappers, scalar=scalar_layers(self.wrap(env)))
        return tuple(type(w).__name__ for w in wrappers.active if not isinstance(w, Encoded))

    @property
    def obstacle(self) -> str | None:
        """Why the agent has no exact figure, if it has none."""
        if self.wrap is None:
            return _OBSTACLES.get(self.dependence)
        names = ", ".join(self.wrapper_names)
        return f"is behind wrappers ({names}) that do more than transform each observation"

    @property
    def needs_rollouts(self) -> bool:
        """Whether `probabilities` is not even good for a simulation that asks for every job."""
        return self.wrap is not None or self.dependence in (Dependence.STATE, Dependence.CALLS)

    def require_exact(self) -> "AgentAdapter":
        if self.obstacle:
            raise ValueError(
                f"the agent {self.obstacle}, so the job counts alone do not say what it does; "
                "return its action probabilities, or have estimate_gap run it and measure its gap"
            )
        return self

    def require_room(self, jobs: Any) -> None:
        """Stop if so many `jobs` at the nodes fill a default capacity that is not to bind."""
        if self.unlimited and self.unlimited.is_full(self.instance, jobs).any():
            raise OutOfRoomError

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
        if not self.masked:
            return None
        return self.wrappers.by_action(action_masks(self.instance, states)).astype(bool)

    def read(self, output: Any, rows: int) -> Floats:
        """The chance of each true action, from what the agent has returned."""
        chances, encoding = as_probabilities(output, rows, self.actions), self.wrappers.encoding
        return encoding.by_true_action(chances) if encoding else chances

    def probabilities(self, states: Array) -> Floats:
        """The chance of each action, for a batch of valid raw observations."""
        if self.rule:
            return self.rule.action_probabilities(states.astype(np.int64, copy=False))
        call = memoryless_call(self.agent, self.deterministic)
        output = call(self.wrappers.observe(states.astype(np.float32)), self.masks(states))
        return self.read(output, len(states))


class Refitted:
    """An agent on an instance whose capacities are not those that it was made for.

    It acts as it did: a job that it sends to a node which it takes to be full is outsourced.
    """

    __setstate__ = set_renamed_state

    def __init__(self, adapter: AgentAdapter, instance: Instance) -> None:
        self.adapter, self.name = adapter, agent_name(adapter.agent)
        refresh = adapter.plainest_setting.refresh
        self.observation_space = space_for(instance, sees_rates(adapter.agent), refresh)

    def probabilities(self, observations: Array) -> Floats:
        tops, seen = self.adapter.instance.capacities, np.array(observations)
        np.minimum(seen[:, : len(tops)], tops, out=seen[:, : len(tops)], casting="unsafe")
        chances = self.adapter.probabilities(seen) * action_masks(self.adapter.instance, seen)
        chances[:, 0] = (1 - chances[:, 1:].sum(axis=1)).clip(0)
        return chances


def refitted(instance: Instance, agent: AgentLike, given: Instance | None = None) -> ResolvedAgent:
    """`resolve`, for an instance that may have other default capacities than the one `given`."""
    agent = as_object(instance, agent)
    own = own_instance(instance, agent, given)
    if own.capacities == instance.capacities:
        return resolve(instance, agent)
    return _refit(adapt(own_setting(own, agent), agent), instance).agent


def own_setting(instance: Instance, agent: ResolvedAgent) -> Setting:
    """The plainest one that has all that the agent's observation space asks for."""
    return plainest_setting(instance, agent, own_refresh(instance, agent))


def _refit(adapter: AgentAdapter, instance: Instance) -> AgentAdapter:
    if adapter.needs_rollouts:
        raise ValueError(
            f"the agent {adapter.obstacle}, and was made for the capacities "
            f"{adapter.instance.capacities}; give the nodes those capacities"
        )
    agent, setting = Refitted(adapter, instance), adapter.setting.on(instance)
    return AgentAdapter(setting, agent, dependence=adapter.dependence, sees_age=adapter.sees_age)


def adapt(
    where: Setting | Instance,
    agent: AgentLike,
    deterministic: bool = True,
    wrap: Wrap | None = None,
    encoding: Encoding | None = None,
) -> AgentAdapter:
    """Find out how to run an agent, or refuse one that cannot be run rightly.

    `wrap` takes the place of a model's own scalar wrappers. With an `encoding`, the agent has
    learned behind that, and its spaces say nothing about the instance.
    """
    setting = where if isinstance(where, Setting) else Setting(where)
    instance = setting.instance
    if isinstance(agent, Unlimited):
        return replace(adapt(setting, agent.for_instance(instance), deterministic), unlimited=agent)
    if encoding is None and (space := task_space(agent)):
        encoding = Padding(space, instance)
    if encoding is not None and wrap is None:
        require_whole_model(agent := as_object(instance, agent))
        if isinstance(agent, Policy):
            raise ValueError(f"the policy {agent.name} cannot read shuffled observations")
    elif wrap is None:
        require_observations(setting, agent := resolve(instance, agent))
        require_whole_model(agent)
        if (own := own_instance(instance, agent)).capacities != instance.capacities:
            return _refit(adapt(setting.on(own), agent, deterministic), instance)
    elif callable(wrap):
        require_order(instance, agent := as_object(instance, agent))
        own_wrap = keeping_statistics(wrap)
        wrap = (lambda env: own_wrap(Encoded(env, encoding))) if encoding else own_wrap
    else:
        raise ValueError(f"wrap must be a function of an environment, not {type(wrap).__name__}")
    wrappers = replace(Wrappers.of(agent), encoding=encoding)
    adapter = AgentAdapter(
        setting, agent, deterministic, takes(agent, "action_masks"), wrappers, wrap
    )
    if isinstance(adapter.rule, RoundRobin):
        fresh = RoundRobin(adapter.rule.name, adapter.rule.instance)
        return AgentAdapter(setting, fresh, dependence=Dependence.TURNS)
    if adapter.rule:
        return adapter
    if is_model(agent):  # With `wrap`, its scalar wrappers are not used.
        require_own_normaliser(agent, replace(wrappers, scalar=[]) if wrap else wrappers)
    with globals_restored():  # Wrappers and agents may draw from the global generators.
        sees_all = setting.refresh is not None and _takes_it_all(adapter)
        adapter, trial = _with_wrappers(replace(adapter, sees_age=sees_all))
        with networks_unchanged():
            return replace(adapter, dependence=_dependence(adapter, trial))


def _takes_it_all(adapter: AgentAdapter) -> bool:
    """Whether a stale observation, after any `wrap`, has the shape that the agent takes."""
    instance, agent = adapter.instance, adapter.agent
    if adapter.wrappers.encoding:
        return False
    if adapter.wrap is None or adapter.wrappers.vector:
        return sees_age(instance, agent)
    shape = getattr(getattr(agent, "observation_space", None), "shape", None)
    if isinstance(agent, Policy) or hasattr(agent, "for_instance"):
        shape = space_for(instance, False, None).shape
    try:
        return shape is None or np.shape(adapter.wrap(adapter.setting.env()).reset()[0]) == shape
    except Exception:  # These wrappers are for fresh counts.
        return False


def _with_wrappers(adapter: AgentAdapter) -> tuple[AgentAdapter, Trial | None]:
    """The adapter with the wrappers that it needs, and their trial if they have to be run."""
    instance, agent, wrappers = adapter.instance, adapter.agent, adapter.wrappers
    make_env = partial(adapter.plainest_setting.env, wrappers.reward, "random", sees_rates(agent))
    if adapter.wrap is not None:
        return adapter, try_out(instance, wrappers, adapter.wrap, make_env, adapter.masked)
    if names := wrappers.remote_names():
        raise cannot_reproduce(names, "are in other processes")
    if unknown := [wrapper for wrapper in wrappers.active if wrapper not in wrappers.normalisers]:
        try:
            trial = try_out(instance, wrappers, wrappers.around, make_env, adapter.masked)
        except Exception as error:
            names = [type(wrapper).__name__ for wrapper in unknown]
            raise cannot_reproduce(names, f"could not be copied and run ({error!r})") from None
        if not trial.memoryless:
            return replace(adapter, wrap=wrappers.around), trial
        wrappers = wrappers.copied_for(make_env())
    if is_model(agent) and not hasattr(agent, "for_instance"):
        states = adapter.sample_observations()[:64]
        is_normalised = any(wrapper.norm_obs for wrapper in wrappers.normalisers)
        padding = wrappers.encoding
        bare = padding.observations(states) if isinstance(padding, Padding) else states
        if not is_normalised and np.array_equal(wrappers.observe(states.copy()), bare):
            require_no_lost_wrapper(adapter.actions - 1, agent)
    return replace(adapter, wrappers=wrappers), None


def _dependence(adapter: AgentAdapter, trial: Trial | None) -> Dependence:
    agent, actions = adapter.agent, adapter.actions
    if trial is None:
        raw = adapter.sample_observations()
        count, masks = len(raw), adapter.masks(raw)
        observe = lambda rows: adapter.wrappers.observe(raw[rows])  # noqa: E731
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
    call = memoryless_call(agent, adapter.deterministic)

    def ask(rows: Ints) -> Floats:
        output = call(*arguments(rows))
        if not actions:  # A wrapper takes actions that are not discrete.
            return np.asarray(output, float).reshape(len(rows), -1)
        return as_probabilities(output, len(rows), actions)

    # A Stable-Baselines3 model keeps nothing between calls.
    return probe(ask, count, singly=not is_model(agent))
