"""The policies and agents that a comparison looks at, and the names of their rows."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from cloudroute_baselines.agent import AgentLike, ResolvedAgent, agent_name
from cloudroute_baselines.evaluation.adapter.adapter import refitted
from cloudroute_baselines.evaluation.adapter.fit import sees_rates
from cloudroute_baselines.evaluation.adapter.on_estimate import ON_ESTIMATE, on_estimate
from cloudroute_baselines.evaluation.method import method_for
from cloudroute_baselines.evaluation.room import unlimited
from cloudroute_baselines.export.reading import is_exported, load_policy
from cloudroute_baselines.policies.catalogue import (
    POLICIES,
    RULES_IN_USE,
    index_policies,
    make_policy,
)
from cloudroute_baselines.policies.generalist.features import useful_capacities
from cloudroute_baselines.policies.generalist.policy import GENERALIST
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.files import load_instance
from cloudroute_env.model.instance import Instance
from cloudroute_env.model.named import instance_names
from cloudroute_env.model.states import TooLargeError
from cloudroute_env.support import PathLike, checks

from .learned import LEARNED, training_runs
from .traffic import Traffic

AgentOrPath = AgentLike | os.PathLike[str]


def _shipped_name(algorithm: str, instance: Instance) -> str | None:
    """The shipped agent for `instance`. Its parameters decide, whatever it is called."""
    twins = [name for name in instance_names() if load_instance(name) == instance]
    if twins and training_runs().is_shipped(name := f"{algorithm}/{twins[0]}"):
        return name
    return None


def _is_name(text: str) -> bool:
    """A plain word that is no file counts too, so that a misspelt name is refused as one."""
    text = text.removesuffix(ON_ESTIMATE)
    known = text.strip().lower() in POLICIES + LEARNED
    return known or (text.replace("-", "").isalpha() and not Path(text).exists())


def index_baselines(setting: Setting) -> list[str]:
    """The index policies. With stale counts, each also acts on an estimate of the present ones."""
    endings = [""] if setting.refresh is None else ["", ON_ESTIMATE]
    return [name + ending for ending in endings for name in index_policies(setting.instance)]


def without_generalist(instance: Instance) -> str | None:
    """Why the instance has no such row, if it has none."""
    try:
        useful_capacities(instance)
    except TooLargeError as error:
        return str(error)
    return None


def usual_policies(setting: Setting, optimal: bool, everything: bool = False) -> list[str]:
    """With `everything`, also the rules that routers use today."""
    learned = [] if without_generalist(setting.instance) else [GENERALIST]
    heuristics = ["bs", *index_policies(setting.instance), *learned, *RULES_IN_USE * everything]
    if setting.refresh is not None:
        return list(dict.fromkeys(["bs", "two-choices", *heuristics, *index_baselines(setting)]))
    if not method_for(setting).is_stationary:
        return heuristics
    shipped = [name for name in LEARNED if _shipped_name(name, setting.instance)]
    return [*["optimal"] * optimal, *heuristics, *shipped]


@dataclass
class PolicySet:
    """Agents by the name of their row, where each saved one came from, and how it learned.

    Each method takes the `row` that the user chose, or None to leave the name to the agent.
    `exports` has the name or the path by which `export_policy` knows a row, and `kinds` the name
    of its policy or algorithm. `knows_a_log` is whether an agent may have learned on one. Where no
    record says, it is taken to if it observes the recent rates.
    """

    traffic: Traffic
    ties: str = "share"
    agents: dict[str, ResolvedAgent] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    curves: dict[str, Sequence[Sequence[float]]] = field(default_factory=dict)
    exports: dict[str, str] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)
    knows_a_log: bool = False

    @property
    def instance(self) -> Instance:
        return self.traffic.instance

    def _names(self) -> dict[str, str]:
        """Of the rows that hold one of our policies."""
        kinds = ((row, kind) for row, kind in self.kinds.items() if row not in self.sources)
        return {row: kind for row, kind in kinds if kind.removesuffix(ON_ESTIMATE) in POLICIES}

    def unhindered(self) -> list[str]:
        """The rows that no capacity holds back."""
        is_given = any(node.capacity for node in self.traffic.given.nodes)
        return [] if is_given else list(self._names())

    def to_score(self) -> dict[str, AgentLike]:
        """The `agents`, in a form that no default capacity holds back."""
        names, given = self._names(), self.traffic.scoring.on(self.traffic.training.instance)
        return {
            row: unlimited(given, names.get(row, agent), self.ties) or agent
            for row, agent in self.agents.items()
        }

    def add(self, agent: AgentOrPath, row: str | None = None) -> None:
        """Add an agent, a policy's name or a saved agent. Text that is no name is a path."""
        if isinstance(agent, str) and _is_name(agent):
            self.add_named(agent, row)
        elif isinstance(agent, str | os.PathLike):
            self.add_saved(agent, row)
        else:
            self.agents[self._unused(row or agent_name(agent))] = fitted = self._fitted(agent)
            self.knows_a_log |= sees_rates(fitted)

    def add_named(self, name: str, row: str | None = None) -> None:
        """Add one of our policies, or the agent that is shipped for the instance."""
        if name.endswith(ON_ESTIMATE):
            return self._add_on_estimate(name.removesuffix(ON_ESTIMATE), row)
        name = checks.choice("policy", name, POLICIES + LEARNED)
        if name in POLICIES:
            row = self._unused(row or name)
            self.agents[row] = make_policy(name, self.instance, ties=self.ties)
            self.exports[row] = self.kinds[row] = name
        elif shipped := _shipped_name(name, self.traffic.training.instance):
            self.add_saved(shipped, row, f"shipped {shipped}")
        else:
            raise ValueError(f"no {name} agent is shipped for this instance; train one")

    def _add_on_estimate(self, name: str, row: str | None) -> None:
        if self.traffic.scoring.refresh is None:
            raise ValueError(f"{name}{ON_ESTIMATE} acts on stale counts; give refresh")
        fresh = PolicySet(self.traffic, self.ties)
        fresh.add_named(name)
        name, agent = fresh.agents.popitem()
        row = self._unused(row or name + ON_ESTIMATE)
        self.agents[row], self.kinds[row] = on_estimate(self.instance, agent), name + ON_ESTIMATE
        self.exports[row] = self.kinds[row]

    def _fitted(self, agent: AgentLike) -> ResolvedAgent:
        return refitted(self.instance, agent, self.traffic.given)

    def add_saved(
        self, source: PathLike, row: str | None = None, origin: str | None = None
    ) -> None:
        """By default the row is called after the algorithm or, if that is taken, after `source`.

        The row of an exported policy is called after its file.
        """
        if is_exported(source):
            agent = self._exported(source)
            loaded = Path(source).name, agent, None, sees_rates(agent)
        else:
            loaded = training_runs().load_with_history(source, self.traffic.training.instance)
        kind, agent, curve, knows_a_log = loaded
        name = self._unused(row or (str(source) if kind in self.agents else kind))
        self.agents[name] = self._fitted(agent)
        self.sources[name], self.exports[name] = origin or str(source), str(source)
        self.kinds[name] = kind
        self.knows_a_log |= knows_a_log
        if curve:
            self.curves[name] = curve

    def _exported(self, source: PathLike) -> ResolvedAgent:
        """A file fits if it is for the instance as it is scored, or as the user gave it."""
        try:
            return load_policy(source, self.instance)
        except ValueError as error:
            if self.traffic.given.capacities != self.instance.capacities:
                with suppress(ValueError):
                    return load_policy(source, self.traffic.given)
            raise error

    def _unused(self, name: str) -> str:
        while name in self.agents:
            name += "'"
        return name
