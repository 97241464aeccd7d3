"""One training run, from its recipe to a saved agent.

This folder offers `train`, `load_agent`, `export_policy`, the shipped agents and the exact learning
curve. Start reading at `_recipes.py`.
"""

from ._exact_gap import CURVE_FILE, ExactGapCallback, read_curve
from ._export import export_policy
from ._learners import LEARNERS
from ._models import around_batch, build_model, network_arguments
from ._recipes import ALGORITHMS, RECIPE_VERSION
from ._saving import as_recorded, library_versions, load_agent, read_record
from ._schedules import schedule
from ._shipped import SHIPPED
from ._train import learn, one_thread, plan, train
