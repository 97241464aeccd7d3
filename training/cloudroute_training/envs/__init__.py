"""What our agents learn in.

This folder offers a native `VecEnv`, the simulators with their aids to learning, the statistics of
a well-run system, and the environment that counts an agent's steps on a track.
"""

from ._budgeted_env import BudgetedEnv, KnownTerms
from ._centring import CentredReward
from ._distinct_states import once_per_state
from ._fleet_batch import FleetBatch
from ._fleets import FEATURES, OPEN, PRESENT, FleetView
from ._step_budget import Conditions, OutOfStepsError, StepBudget, checkpoints
from ._system_statistics import system_statistics
from ._training_batch import TrainingBatch, TrainingReplayBatch
from ._vec_env import NativeVecEnv, make_vec_env
