"""One training run, from its recipe to a saved agent.

This folder offers `train`, `load_agent`, `export_policy`, the shipped agents and the exact learning
curve. Start reading at `_recipes.py`.
"""

from ._checkpoints import check_run_folder
from ._exact_gap import CURVE_FILE, ExactGapCallback, read_curve
from ._export import export_policy
from ._for_comparison import load_with_history, train_with_progress
from ._on_a_budget import recurrent_ppo, tuned
from ._recipes import ALGORITHMS, RECIPE_VERSION, SETTING_NAMES
from ._saving import SHIPPED, as_recorded, library_versions, load_agent, read_record, shipped_agents
from ._train import plan, train

# `compare` reaches these through `training_runs`.
FOR_COMPARE = check_run_folder, load_with_history, shipped_agents, train_with_progress
