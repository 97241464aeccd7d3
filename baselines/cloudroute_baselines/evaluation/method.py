"""The one place that decides how an agent is scored, and against what."""

import math
from typing import NamedTuple

from cloudroute_baselines.oracle.bounds import upper_bound
from cloudroute_baselines.oracle.given_arrivals import steps_over
from cloudroute_baselines.oracle.solve import optimal_profit
from cloudroute_baselines.policies.bernoulli_split import StaticPolicy
from cloudroute_baselines.policies.common_rules import RoundRobin
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.instance import Instance, title
from cloudroute_env.model.states import (
    count_states,
    describe_states,
    fits_the_grid,
    is_lumped,
    is_solvable,
    solved_states,
)

from .adapter.adapter import AgentAdapter
from .adapter.fit import sees_rates

EXACT, ESTIMATED, SIMULATED = METHODS = "exact", "estimated", "simulated"
OPTIMUM, FRESH_OPTIMUM, UPPER_BOUND = "optimum", "fresh optimum", "upper bound"
FORESIGHT = "foresight optimum"
_MOST_LOG_STEPS = 1e10  # In one exact pass over a log, which then takes a few seconds.
_MOST_LOG_STATES = 200_000
_LUMPED_COST = 8  # A step on lumped states takes about so many times longer.


class Method(NamedTuple):
    """An estimate is the mean regret of the actions, and a simulation the mean reward."""

    name: str
    gap_to: str | None
    reason: str

    @property
    def knows_regret(self) -> bool:
        return self.name != SIMULATED and self.gap_to != FORESIGHT

    @property
    def is_stationary(self) -> bool:
        """Whether the figures are those of the model's Markov chain."""
        return self.name == EXACT and self.gap_to != FORESIGHT


def log_steps(setting: Setting, lumped: bool) -> float | None:
    """The work of one exact pass, on `lumped` states or on the grid. None if there is none."""
    instance, workload = setting.instance, setting.workload
    gaps = workload._fixed_gaps(instance) if workload and setting.refresh is None else None
    if gaps is None:
        return None
    states = solved_states(instance) if lumped else count_states(instance)
    if states > _MOST_LOG_STATES:
        return math.inf
    return steps_over(instance, gaps, states) * (_LUMPED_COST if lumped else 1)


def _for_a_workload(setting: Setting, adapter: AgentAdapter | None) -> Method:
    instance = setting.instance
    steps = log_steps(setting, is_lumped(instance))
    if steps is None:
        needs = "a log's own times, exponential sizes and deadlines, and fresh counts"
        return Method(SIMULATED, None, f"exact figures need {needs}")
    if steps > _MOST_LOG_STEPS:
        reason = f"{describe_states(instance)} are too many to follow exactly over this log"
        return Method(SIMULATED, None, reason)
    if adapter and sees_rates(adapter.agent):
        return Method(SIMULATED, FORESIGHT, "the agent observes the recent rates")
    if adapter and adapter.obstacle and not isinstance(adapter.rule, RoundRobin):
        return Method(SIMULATED, FORESIGHT, f"the agent {adapter.obstacle}")
    if adapter and not adapter.is_lumped and (log_steps(setting, False) or 0) > _MOST_LOG_STEPS:
        return Method(SIMULATED, FORESIGHT, "the agent may tell replicas apart")
    return Method(EXACT, FORESIGHT, "the arrival times are given, and all else is as in the model")


def method_for(setting: Setting, adapter: AgentAdapter | None = None) -> Method:
    """The most precise method that is right. Without an `adapter`, it is for a usual policy."""
    instance, is_stale = setting.instance, setting.refresh is not None
    if setting.workload is not None:
        return _for_a_workload(setting, adapter)
    if not is_solvable(instance):
        reason = f"{title(instance)} has {describe_states(instance)}, which are too many to solve"
        return Method(SIMULATED, UPPER_BOUND, reason)
    gap_to = FRESH_OPTIMUM if is_stale else OPTIMUM
    if adapter and isinstance(adapter.rule, RoundRobin | StaticPolicy):
        return Method(EXACT, gap_to, "the policy ignores the job counts")
    if is_stale:
        return Method(ESTIMATED, gap_to, "stale counts are not the state of the system")
    if adapter and adapter.obstacle:
        return Method(ESTIMATED, gap_to, f"the agent {adapter.obstacle}")
    if adapter and not (adapter.is_lumped or fits_the_grid(instance)):
        return Method(ESTIMATED, gap_to, "the agent may tell replicas apart")
    return Method(EXACT, gap_to, "the state decides what the agent does")


def has_few_states(adapter: AgentAdapter, most_states: int) -> bool:
    """Whether the agent is solved node by node, or else on at most so many states."""
    is_by_node = isinstance(adapter.rule, RoundRobin | StaticPolicy)
    return is_by_node or solved_states(adapter.instance) <= most_states


def reference_profit(instance: Instance, gap_to: str) -> float:
    return upper_bound(instance) if gap_to == UPPER_BOUND else optimal_profit(instance)
