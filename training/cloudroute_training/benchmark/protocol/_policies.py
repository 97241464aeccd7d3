"""The policies that stand beside the learners, and are told the true rates."""

from cloudroute_baselines.agents import AgentLike
from cloudroute_baselines.comparison import Lineup, choose_traffic, index_rivals, usual_policies
from cloudroute_baselines.offline import behaviour_policy
from cloudroute_baselines.policies import Policy, index_policies, make_policy
from cloudroute_baselines.scoring import EXACT, exact_profit, method_for
from cloudroute_env.envs import Setting
from cloudroute_env.model import Instance

from ._problem import Problem

BEST_INDEX = "best-index"
_BEHAVIOUR = "behaviour"  # The name of the policy that made a log.


def best_index_policy(instance: Instance) -> Policy:
    if method_for(Setting(instance)).name != EXACT:  # The last is the one for fleets.
        return make_policy(index_policies(instance)[-1], instance)
    policies = [make_policy(name, instance) for name in index_policies(instance)]
    return max(policies, key=lambda policy: exact_profit(instance, policy))


def policies_for(problem: Problem) -> list[str]:
    if problem.setting.refresh is not None:
        return usual_policies(problem.setting, optimal=False)
    return index_rivals(problem.setting) + [_BEHAVIOUR] * bool(problem.behaviour)


def named_policy(name: str, problem: Problem, seed: int) -> AgentLike:
    setting = problem.drawn(seed)
    if name == _BEHAVIOUR:
        return behaviour_policy(str(problem.behaviour), setting.instance)
    if name == BEST_INDEX:
        return best_index_policy(setting.instance)
    lineup = Lineup(choose_traffic(**setting.keywords))
    lineup.add_named(name)
    return lineup.agents[name]
