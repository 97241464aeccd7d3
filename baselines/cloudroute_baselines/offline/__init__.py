"""Logged data for offline learning, and the exact values that estimates from it should find.

This folder offers `write_datasets`, `target_policies` and `expected_return`. Start reading at
`_datasets.py`.
"""

from ._datasets import DATASET_STEPS, log_episodes, write_datasets
from ._minari import import_minari, store_episodes
from ._policies import BEHAVIOURS, behaviour_policy, target_policies
from ._returns import expected_return
