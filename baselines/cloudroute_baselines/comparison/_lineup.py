"""The policies and agents that a comparison looks at, and the names of their rows."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from cloudroute_baselines.agents import AgentLike, ResolvedAgent, agent_name, resolve
from cloudroute_baselines.policies import POLICIES, RULES_IN_USE, make_policy
from cloudroute_baselines.portable import is_exported, load_policy
from cloudroute_env.model import Instance, instance_names, load_instance
from cloudroute_env.support import PathLike, checks

from ._learners import LEARNED, LoadedAgent, learners
from ._traffic import Traffic

Entrant = AgentLike | os.PathLike[str]

_HEURISTICS = ("bs", "io", "pi", "rb", "residual")


def _shipped_name(algorithm: str, instance: Instance) -> str | None:
    """The shipped agent for `instance`. Its parameters decide, whatever it is called."""
    twins = [name for name in instance_names() if load_instance(name) == instance]
    if twins and (name := f"{algorithm}/{twins[0]}") in learners().shipped():
        return name
    return None


def _is_name(text: str) -> bool:
    """A plain word that is no file counts too, so that a misspelt name is refused as one."""
    known = text.strip().lower() in POLICIES + LEARNED
    return known or (text.replace("-", "").isalpha() and not Path(text).exists())


def usual_policies(traffic: Traffic, optimal: bool, everything: bool = False) -> list[str]:
    """With `everything`, also the rules that routers use today."""
    heuristics = [*_HEURISTICS, *RULES_IN_USE * everything]
    if not traffic.is_exact:
        return heuristics
    shipped = [name for name in LEARNED if _shipped_name(name, traffic.instance)]
    return [*["optimal"] * optimal, *heuristics, *shipped]


@dataclass
class Lineup:
    """Agents by the name of their row, where each saved one came from, and how it learned.

    Each method takes the `row` that the user chose, or None to leave the name to the agent.
    """

    instance: Instance
    ties: str = "share"
    agents: dict[str, ResolvedAgent] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    curves: dict[str, Sequence[Sequence[float]]] = field(default_factory=dict)

    def add(self, entrant: Entrant, row: str | None = None) -> None:
        """Add an agent, a policy's name or a saved agent. Text that is no name is a path."""
        if isinstance(entrant, str) and _is_name(entrant):
            self.add_named(entrant, row)
        elif isinstance(entrant, str | os.PathLike):
            self.add_saved(entrant, row)
        else:
            agent = resolve(self.instance, entrant, rates=True)
            self.agents[self._unused(row or agent_name(entrant))] = agent

    def add_named(self, name: str, row: str | None = None) -> None:
        """Add one of our policies, or the agent that is shipped for the instance."""
        name = checks.choice("policy", name, POLICIES + LEARNED)
        if name in POLICIES:
            self.agents[self._unused(row or name)] = make_policy(
                name, self.instance, ties=self.ties
            )
        elif shipped := _shipped_name(name, self.instance):
            self.add_saved(shipped, row, f"shipped {shipped}")
        else:
            raise ValueError(f"no {name} agent is shipped for this instance; train one")

    def add_saved(
        self, source: PathLike, row: str | None = None, origin: str | None = None
    ) -> None:
        """By default the row is called after the algorithm or, if that is taken, after `source`.

        The row of an exported policy is called after its file.
        """
        if is_exported(source):
            loaded = LoadedAgent(Path(source).name, load_policy(source, self.instance), [])
        else:
            loaded = learners().load(source, self.instance)
        usual = str(source) if loaded.algorithm in self.agents else loaded.algorithm
        name = self._unused(row or usual)
        self.agents[name], self.sources[name] = loaded.agent, origin or str(source)
        if loaded.curve:
            self.curves[name] = loaded.curve

    def _unused(self, name: str) -> str:
        while name in self.agents:
            name += "'"
        return name
