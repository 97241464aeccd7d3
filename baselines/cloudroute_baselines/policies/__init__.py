"""The routing policies, with a module for each under its full name.

This folder offers `make_policy`, the kinds of `Policy`, `solve` for the optimal one, and the
formulas behind the indices.
"""

from ._bernoulli_split import Split, StaticPolicy, optimal_split, rates_at
from ._catalogue import (
    DESCRIPTIONS,
    INDEX_POLICIES,
    POLICIES,
    RULES_IN_USE,
    Description,
    baselines_for,
    index_policies,
    make_policy,
    node_indices,
    policy_label,
)
from ._common_rules import RoundRobin, TwoChoices, WeightedDraw
from ._index_policy import CLOSED, TIE_RULES, IndexPolicy
from ._policy_improvement import pi_index
from ._whittle_index import whittle_index
