"""The policies and agents that a command is asked to look at."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cloudroute_baselines import make_policy
from cloudroute_baselines._catalogue import POLICIES
from cloudroute_env import Instance, _checks, instance_names, load_instance

if TYPE_CHECKING:
    from cloudroute_training._callbacks import Point

LEARNED = ("ppo", "dqn")


def shipped_name(algorithm: str, instance: Instance) -> str | None:
    """The shipped agent for `instance`. Its parameters decide, whatever it is called."""
    twins = [name for name in instance_names() if load_instance(name) == instance]
    if not twins:
        return None
    from cloudroute_training._shipped import shipped_agents

    name = f"{algorithm}/{twins[0]}"
    return name if name in shipped_agents() else None


@dataclass
class Lineup:
    """Agents by the name of their row, where each learned one came from, and how it learned."""

    instance: Instance
    agents: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    curves: dict[str, list["Point"]] = field(default_factory=dict)

    def add_saved(self, source: str | Path, label: str | None = None) -> None:
        """The row is called after the algorithm or, if that name is taken, after `source`."""
        from cloudroute_training import load_agent
        from cloudroute_training._callbacks import CURVE, read_curve
        from cloudroute_training._saving import read_record
        from cloudroute_training._shipped import agent_folder

        folder = agent_folder(source)
        run = read_record(folder).run
        name = run.algorithm
        while name in self.agents:
            name = str(source) if name == run.algorithm != str(source) else f"{name}'"
        self.agents[name] = load_agent(folder, self.instance)
        self.sources[name] = label or str(source)
        if run.instance == self.instance and (curve := read_curve(folder / CURVE)):
            self.curves[name] = curve

    def add_named(self, name: str, ties: str = "share") -> None:
        """Add one of our policies, or the agent that is shipped for the instance."""
        name = _checks.choice("policy", name, POLICIES + LEARNED)
        if name in POLICIES:
            self.agents[name] = make_policy(name, self.instance, ties=ties)
        elif shipped := shipped_name(name, self.instance):
            self.add_saved(shipped, f"shipped {shipped}")
        else:
            raise ValueError(f"no {name} agent is shipped for this instance; train one")
