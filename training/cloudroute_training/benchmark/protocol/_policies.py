"""The policies that stand beside the learners, and are told the true rates."""

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.offline import behaviour_policy
from cloudroute_baselines.selection import (
    PolicySet,
    choose_traffic,
    index_baselines,
    usual_policies,
)
from cloudroute_training.algorithms import best_index_policy

from ._problem import Problem

BEST_INDEX = "best-index"
_BEHAVIOUR = "behaviour"  # The name of the policy that made a log.


def policies_for(problem: Problem) -> list[str]:
    if problem.setting.refresh is not None:
        return usual_policies(problem.setting, optimal=False)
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
