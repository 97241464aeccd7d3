"""An agent with memory: sb3-contrib's RecurrentPPO. It needs `pip install sb3-contrib`."""

import argparse

from sb3_contrib import RecurrentPPO

from cloudroute_baselines import estimate_gap
from cloudroute_training import make_vec_env

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--instance", default="tiny")
parser.add_argument("--steps", type=int, default=300_000)
args = parser.parse_args()

model = RecurrentPPO(
    "MlpLstmPolicy",
    make_vec_env(args.instance, n_envs=64, seed=0),
    n_steps=16,
    batch_size=256,
    n_epochs=4,
    learning_rate=2e-3,
    gamma=0.95,
    gae_lambda=0.8,
    policy_kwargs={"lstm_hidden_size": 32, "net_arch": [32]},
    seed=0,
    device="cpu",
)
model.learn(args.steps)

# Its action depends on more than the job counts, so it has no exact figure and `evaluate` refuses
# it. `estimate_gap` runs it, and averages the exact regret of each of its actions.
found = estimate_gap(args.instance, model, jobs=args.steps)
print(f"Estimated gap to the optimum: {found.gap_percent:.3f}% ± {found.ci95:.3f}")
