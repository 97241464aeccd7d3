"""The one place that decides how an agent is scored, and against what."""

from typing import NamedTuple

from cloudroute_baselines.agents import Actor
from cloudroute_baselines.exact import optimal_profit, upper_bound
from cloudroute_baselines.policies import RoundRobin, StaticPolicy
from cloudroute_env.envs import Setting
from cloudroute_env.model import Instance, describe_states, fits_the_grid, is_solvable, title

EXACT, ESTIMATED, SIMULATED = METHODS = "exact", "estimated", "simulated"
OPTIMUM, FRESH_OPTIMUM, UPPER_BOUND = "optimum", "fresh optimum", "upper bound"


class Method(NamedTuple):
    """An estimate is the mean regret of the actions, and a simulation the mean reward."""

    name: str
    gap_to: str | None
    reason: str

    @property
    def knows_regret(self) -> bool:
        return self.name != SIMULATED


def method_for(setting: Setting, actor: Actor | None = None) -> Method:
    """The most precise method that is right. Without an `actor`, it is for a usual policy."""
    instance, is_stale = setting.instance, setting.refresh is not None
    if setting.workload is not None:
        return Method(SIMULATED, None, "no optimum is known for a log or a workload")
    if not is_solvable(instance):
        reason = f"{title(instance)} has {describe_states(instance)}, which are too many to solve"
        return Method(SIMULATED, UPPER_BOUND, reason)
    gap_to = FRESH_OPTIMUM if is_stale else OPTIMUM
    if actor and isinstance(actor.rule, RoundRobin | StaticPolicy):
        return Method(EXACT, gap_to, "the policy ignores the job counts")
    if is_stale:
        return Method(ESTIMATED, gap_to, "stale counts are not the state of the system")
    if actor and actor.obstacle:
        return Method(ESTIMATED, gap_to, f"the agent {actor.obstacle}")
    if actor and not (actor.is_counted or fits_the_grid(instance)):
        return Method(ESTIMATED, gap_to, "the agent may tell replicas apart")
    return Method(EXACT, gap_to, "the state decides what the agent does")


def reference_profit(instance: Instance, gap_to: str) -> float:
    return upper_bound(instance) if gap_to == UPPER_BOUND else optimal_profit(instance)
