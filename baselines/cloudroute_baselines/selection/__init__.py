"""What is to be scored: the policies and agents that the user names, and the traffic that they meet.

`compare`, `train`, `export` and the benchmark share it.
"""

from ._learned import (
    DEFAULT_STEPS,
    LEARNED,
    LOADING_SECONDS,
    training_runs,
    training_seconds,
    training_task,
)
from ._policy_set import AgentOrPath, PolicySet, index_baselines, usual_policies
from ._traffic import USUAL_TRAIN_SHARE, Traffic, choose_traffic
