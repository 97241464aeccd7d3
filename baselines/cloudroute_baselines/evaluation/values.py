"""The exact state values, action values and occupancy of any policy that has a table."""

from dataclasses import dataclass, field

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.oracle.criterion import Criterion
from cloudroute_baselines.oracle.policy_evaluation import TOLERANCE, PolicyChain
from cloudroute_baselines.oracle.states.space import StateGrid
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.states import require_small
from cloudroute_env.support import Floats

from .adapter.adapter import AgentAdapter, adapt
from .exact import job_occupancy, tabulate


@dataclass(frozen=True, eq=False)
class PolicyValues:
    """What `policy_values` found. The rows of its arrays are as in `FiniteMDP.states`.

    Attributes:
        state_values: V(x), for a job that has just arrived in the state x.
        action_values: Q(x, a), (states, actions). An action for a full or a closed node has the
            value of outsourcing, which is what it does.
        probabilities: π(a | x), (states, actions).
        occupancy: The share of the jobs that arrive in each state, in the long run.
        discount: The discount per job, or None.
        reward: "expected" or "realized".
    """

    state_values: Floats = field(repr=False)
    action_values: Floats = field(repr=False)
    probabilities: Floats = field(repr=False)
    occupancy: Floats = field(repr=False)
    discount: float | None
    reward: str

    @property
    def advantages(self) -> Floats:
        """A(x, a) = Q(x, a) − V(x), (states, actions)."""
        return self.action_values - self.state_values[:, None]


def values_of(adapter: AgentAdapter, criterion: Criterion) -> PolicyValues:
    grid = StateGrid(adapter.instance, None, criterion.refund_discount)
    table = tabulate(grid, adapter)
    occupancy = job_occupancy(adapter, grid, table)
    actions = PolicyChain(grid, table.copy()).action_values(criterion, TOLERANCE / 10)
    states = (table.T * actions).sum(axis=1)
    discount = None if criterion.discount == 1 else criterion.discount
    mean = 0 if discount else (occupancy * states).sum()
    return PolicyValues(
        states - mean, actions - mean, table.T, occupancy, discount, criterion.reward
    )


def policy_values(
    instance: InstanceLike,
    agent: AgentLike,
    *,
    discount: float | None = None,
    reward: str = "expected",
    deterministic: bool = True,
) -> PolicyValues:
    """Find the exact values of an agent's policy in `CloudRoute-v0`, in every state.

    With a discount γ, V(x) is the mean of r₀ + γ·r₁ + γ²·r₂ + … from the state x. Without one it is
    the differential value, which adds up each reward less the long-run profit per job, and whose
    mean under the occupancy is 0.

    If classes have unequal prices, a realized reward also depends on the classes of the waiting
    jobs. V and Q are then for classes that are drawn by their shares, as `reset` draws them. The
    advantages are the same for any classes.

    Args:
        instance: A name, a file, a dict or an `Instance`, with up to 5 million states.
        agent: As in `evaluate`.
        discount: γ, per job; or None for the average reward.
        reward: As in `CloudRouteEnv`.
        deterministic: As in `evaluate`. An actor's critic estimates the values for False.

    Returns:
        A `PolicyValues`.

    Examples:
        >>> from cloudroute_baselines import policy_values
        >>> values = policy_values("tiny", lambda seen: [0] * len(seen), discount=0.9)
        >>> float(values.state_values[0].round(6)), values.advantages.shape
        (5.0, (42, 3))
    """
    instance, criterion = load_instance(instance), Criterion.of(discount, reward)
    require_small(instance)
    return values_of(adapt(instance, agent, deterministic), criterion)
