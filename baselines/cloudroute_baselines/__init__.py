"""Routing policies, the exact optimum, and the scoring of any agent against it.

Start with `compare`. The names in `__all__` are public, and so are those of `plots`. The other
folders are internal, and may change in any release.
"""

from cloudroute_env.support import register_pickle_paths

from .agent import Agent, AgentLike, Policy
from .comparison.compare import compare
from .comparison.result import Comparison
from .comparison.scores import Score
from .diagnosis.critic import CriticCheck
from .diagnosis.diagnose import diagnose
from .diagnosis.estimates import AdvantageCheck, GradientCheck, check_advantages, check_gradient
from .diagnosis.result import Diagnosis
from .evaluation.adapter.on_estimate import on_estimate
from .evaluation.estimate import GapEstimate, estimate_gap
from .evaluation.exact import Evaluation, evaluate
from .evaluation.regret import RegretMap, regret_map
from .evaluation.simulation import Simulation, simulate
from .evaluation.tracking import track_regret
from .evaluation.values import PolicyValues, policy_values
from .export.reading import load_policy
from .offline.datasets import target_policies, write_datasets
from .offline.returns import expected_return
from .oracle.bounds import upper_bound
from .oracle.certificate import ConvergenceError
from .oracle.solve import Solution, solve
from .policies.bernoulli_split import Split, optimal_split
from .policies.catalogue import make_policy
from .policies.index_policy import IndexPolicy
from .study.study import Study, load_study, run_study

__all__ = [
    "AdvantageCheck",
    "Agent",
    "AgentLike",
    "Comparison",
    "ConvergenceError",
    "CriticCheck",
    "Diagnosis",
    "Evaluation",
    "GapEstimate",
    "GradientCheck",
    "IndexPolicy",
    "Policy",
    "PolicyValues",
    "RegretMap",
    "Score",
    "Simulation",
    "Solution",
    "Split",
    "Study",
    "check_advantages",
    "check_gradient",
    "compare",
    "diagnose",
    "estimate_gap",
    "evaluate",
    "expected_return",
    "load_policy",
    "load_study",
    "make_policy",
    "on_estimate",
    "optimal_split",
    "policy_values",
    "regret_map",
    "run_study",
    "simulate",
    "solve",
    "target_policies",
    "track_regret",
    "upper_bound",
    "write_datasets",
]

register_pickle_paths(__name__)
