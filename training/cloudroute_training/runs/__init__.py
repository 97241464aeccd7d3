"""One training run, from its recipe to a saved agent.

This folder offers `train`, `load_agent`, `export_policy`, the shipped agents and the exact learning
curve. Start reading at `_recipes.py`.
"""

from ._exact_gap import CURVE_FILE, ExactGapCallback, read_curve
from ._export import export_policy
from ._learners import LEARNERS
from ._recipes import ALGORITHMS, RECIPE_VERSION
from ._saving import as_recorded, load_agent, read_record
from ._shipped import SHIPPED
from ._train import plan, train

__all__ = [
    "ALGORITHMS",
    "CURVE_FILE",
    "LEARNERS",
    "RECIPE_VERSION",
    "SHIPPED",
    "ExactGapCallback",
    "as_recorded",
    "export_policy",
    "load_agent",
    "plan",
    "read_curve",
    "read_record",
    "train",
]
