"""The adapter for a user's agent, from any library. docs/your-agent.md states the contract.

`adapt` works out how an agent is called and which wrappers it is behind, and asks it twice about
the same states. If the answers differ, `Rollouts` runs it. `on_estimate` adapts an agent to stale
counts. Start reading at `_adapter.py`.
"""

from ._adapter import AgentAdapter, Refitted, Wrap, adapt, own_setting, refitted
from ._calls import RecurrentCall
from ._fit import resolve, sees_rates, space_for
from ._on_estimate import ON_ESTIMATE, acting_on_estimate, on_estimate
from ._order import require_same_order
from ._probes import Dependence
from ._rollouts import Rollouts
from ._systems import FIRST_CLASS, empty_totals
from ._wrappers import Observer, keeps_observations, remote_layers
