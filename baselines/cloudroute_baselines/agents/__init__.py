"""Adapters for whatever users bring as an agent, from any library.

This folder offers the `Agent` protocol, and `examine`, which finds out how an agent has to be
called, what wrappers it needs, and whether its action depends on the state alone. An agent for
which it does not is run by `Rollouts`. `on_estimate` adapts an agent to stale counts. Start
reading at `_actor.py`.
"""

from ._actor import Actor, Refitted, Wrap, examine, refitted
from ._calls import RecurrentCall, as_probabilities
from ._fit import resolve, sees_age, sees_rates
from ._generators import seeded_globals
from ._on_estimate import ON_ESTIMATE, on_estimate
from ._probes import Dependence
from ._protocol import Agent, AgentLike, ResolvedAgent, agent_name
from ._rollouts import Rollouts
from ._systems import empty_totals
from ._wrappers import keeps_observations, wrapper_names

__all__ = [
    "ON_ESTIMATE",
    "Actor",
    "Agent",
    "AgentLike",
    "Dependence",
    "RecurrentCall",
    "Refitted",
    "ResolvedAgent",
    "Rollouts",
    "Wrap",
    "agent_name",
    "as_probabilities",
    "empty_totals",
    "examine",
    "keeps_observations",
    "on_estimate",
    "refitted",
    "resolve",
    "seeded_globals",
    "sees_age",
    "sees_rates",
    "wrapper_names",
]
