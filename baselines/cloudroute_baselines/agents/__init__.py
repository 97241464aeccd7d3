"""Adapters for whatever users bring as an agent, from any library.

This folder offers the `Agent` protocol, and `examine`, which finds out how an agent has to be
called, what wrappers it needs, and whether its action depends on the state alone. An agent for
which it does not is run by `Rollouts`. `on_estimate` adapts an agent to stale counts. Start
reading at `_actor.py`.
"""

from ._actor import Actor, Refitted, Wrap, examine, own_setting, refitted
from ._calls import RecurrentCall
from ._fit import resolve, sees_age, sees_rates, space_for
from ._generators import GLOBAL_GENERATORS, seeded_globals
from ._on_estimate import ON_ESTIMATE, acting_on_estimate, on_estimate
from ._order import require_same_order
from ._probes import Dependence
from ._protocol import Agent, AgentLike, ResolvedAgent, agent_name
from ._rollouts import Rollouts
from ._systems import FIRST_CLASS, empty_totals
from ._wrappers import keeps_observations, wrapper_names
