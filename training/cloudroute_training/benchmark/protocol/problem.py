"""One problem of a track, the rates that a seed gives it, and the policies that are told those."""

import hashlib
import json
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.evaluation.adapter.encodings import Shuffle
from cloudroute_baselines.offline.datasets import behaviour_policy
from cloudroute_baselines.policies.generalist.policy import GENERALIST
from cloudroute_baselines.selection.policy_set import PolicySet, index_baselines, usual_policies
from cloudroute_baselines.selection.traffic import choose_traffic
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.files import as_dict
from cloudroute_env.model.instance import Instance, listed_nodes, throughput, title
from cloudroute_env.model.labels import regime_names
from cloudroute_training.algorithms.certainty_equivalence import best_index_policy
from cloudroute_training.envs.budgeted_env import KnownTerms

# The greatest factors by which a draw moves a service rate, the abandonment rate and the load.
_SERVICE_SPREAD, _ABANDONMENT_SPREAD, _LOAD_SPREAD = 1.5, 2.0, 1.1
BEST_INDEX = "best-index"
_BEHAVIOUR = "behaviour"  # The name of the policy that made a log.


class Problem(NamedTuple):
    """With `hides_rates`, each seed draws its own, unless the problem is a draw from a `family`.

    `behaviour` names the policy that made a log.
    """

    setting: Setting
    hides_rates: bool = False
    behaviour: str | None = None
    family: str | None = None

    @property
    def instance(self) -> Instance:
        return self.setting.instance

    @property
    def name(self) -> str:
        stale = "" if self.setting.refresh is None else f", refresh {self.setting.refresh:.10g}"
        return title(self.instance) + stale + (f", {self.behaviour} log" if self.behaviour else "")

    def drawn(self, seed: int) -> Setting:
        """What the run with this seed meets. The capacities are always the same."""
        if self.hides_rates and not self.family:
            return self.setting.on(self._with_drawn_rates(seed))
        return self.setting

    def own_seed(self, seed: int) -> int:
        """Draws get seeds that differ, or one lucky network would be lucky on all of them."""
        if not self.family:
            return seed
        return int(self._stream(seed).random_raw() >> 34)

    def shuffle(self, seed: int) -> Shuffle:
        return Shuffle.drawn(self.instance, self._stream(seed).jumped())

    def _stream(self, seed: int) -> np.random.PCG64:
        """NumPy promises that the raw stream stays as it is, and not that its samplers do."""
        return np.random.PCG64([seed, int(fingerprint(self.instance), 16)])

    def _with_drawn_rates(self, seed: int) -> Instance:
        base, stream = self.instance, self._stream(seed)
        load, patience, *speeds = (stream.random_raw(2 + len(base.nodes)) / 2**63 - 1).tolist()
        speeds = [speeds[entry[0]] for entry in listed_nodes(base) for _ in entry]  # Replicas too.
        nodes = [
            replace(node, service_rate=node.service_rate * _SERVICE_SPREAD**speed, capacity=top)
            for node, speed, top in zip(base.nodes, speeds, base.capacities, strict=True)
        ]
        growth = throughput(nodes) / throughput(base.nodes) * _LOAD_SPREAD**load
        return replace(
            base,
            nodes=nodes,
            arrival_rate=base.arrival_rate * growth,
            abandonment_rate=base.abandonment_rate * _ABANDONMENT_SPREAD**patience,
        )

    def terms(self) -> KnownTerms:
        """What an agent is told: the content of the instance's file, without name and rates."""
        fields = as_dict(self.instance)
        sizes = zip(self.instance.nodes, self.instance.capacities, strict=True)
        told: KnownTerms = {
            key: fields[key] for key in ("outsourcing_cost", "deadline", "classes") if key in fields
        }
        if regimes := self.instance.regimes:
            named = zip(regime_names(self.instance), regimes, strict=True)
            told["regimes"] = [{"name": name, "outsourcing": r.outsourcing} for name, r in named]
        return told | {"nodes": [{"servers": n.servers, "capacity": top} for n, top in sizes]}


def fingerprint(instance: Instance) -> str:
    """A text that is the same for equal instances, whatever they are called."""
    nodes = zip(instance.nodes, instance.capacities, strict=True)
    plain = [replace(node, name=None, capacity=top) for node, top in nodes]
    fields = as_dict(replace(instance, name=None, nodes=plain))
    del fields["format_version"]
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()[:16]


def with_hidden_rates(instance: Instance, behaviour: str | None = None) -> Problem:
    if instance.regimes:
        raise ValueError(
            f"this track hides one fixed set of rates, and {title(instance)} has regimes, under "
            "which the rates change"
        )
    return Problem(Setting(instance), True, behaviour)


def policies_for(problem: Problem) -> list[str]:
    if problem.setting.refresh is not None:
        return [x for x in usual_policies(problem.setting, optimal=False) if x != GENERALIST]
    return index_baselines(problem.setting) + [_BEHAVIOUR] * bool(problem.behaviour)


def named_policy(name: str, problem: Problem, seed: int) -> AgentLike:
    setting = problem.drawn(seed)
    if name == _BEHAVIOUR:
        return behaviour_policy(str(problem.behaviour), setting.instance)
    if name == BEST_INDEX:
        return best_index_policy(setting.instance)
    policy_set = PolicySet(choose_traffic(**setting.keywords))
    policy_set.add_named(name)
    return policy_set.agents[name]
