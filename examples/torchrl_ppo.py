"""TorchRL's PPO, with the full nodes masked out. It needs `pip install torchrl`."""

import argparse

import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from cloudroute_baselines import evaluate, track_regret
from cloudroute_env import load_instance

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--instance", default="tiny")
parser.add_argument("--steps", type=int, default=500_000)
args = parser.parse_args()

COPIES, LENGTH = 128, 32
torch.manual_seed(0)
capacities = torch.tensor(load_instance(args.instance).capacities)

# TorchRL resets the copies itself, and wants NumPy values and a mask of booleans in the info.
envs = gym.make_vec(
    "CloudRoute-v0", COPIES, instance=args.instance, autoreset_mode="Disabled", numpy_info=True
)
env = GymWrapper(track_regret(envs), categorical_action_encoding=True).auto_register_info_dict()
env.set_seed(0)

logits = MLP(len(capacities), len(capacities) + 1, num_cells=[64, 64])
actor = ProbabilisticActor(
    TensorDictModule(logits, ["observation"], ["logits"]),
    in_keys={"logits": "logits", "mask": "action_mask"},
    distribution_class=MaskedCategorical,
    return_log_prob=True,
    default_interaction_type="random",
)
critic = ValueOperator(MLP(len(capacities), 1, num_cells=[64, 64]), ["observation"])
advantage = GAE(gamma=0.99, lmbda=0.9, value_network=critic, average_gae=True)
losses = ClipPPOLoss(actor, critic)
optimizer = torch.optim.Adam(losses.parameters())

state, updates = env.reset(), max(args.steps // (COPIES * LENGTH), 1)
for update in range(updates):
    optimizer.param_groups[0]["lr"] = 3e-3 * (1 - update / updates)
    with torch.no_grad():
        steps = []
        for _ in range(LENGTH):
            step, state = env.step_and_maybe_reset(actor(state))
            steps.append(step)
        batch = torch.stack(steps, dim=1)
        batch["next", "reward"] -= batch["next", "reward"].mean()  # It keeps the values small.
        batch = advantage(batch).reshape(-1)
    for _ in range(4):
        for rows in torch.randperm(len(batch)).split(512):
            parts = losses(batch[rows])
            optimizer.zero_grad()
            (parts["loss_objective"] + parts["loss_critic"] + parts["loss_entropy"]).backward()
            optimizer.step()
    if update % 20 == 0:
        regret = batch["next", "regret"].mean()
        print(f"{update * COPIES * LENGTH:>10,} steps: regret per job {regret:.4f}")


def best_actions(observations: object) -> torch.Tensor:
    """The function that is scored has to mask the full nodes, as the actor does."""
    jobs = torch.as_tensor(observations)
    scores = logits(jobs).detach()
    scores[:, 1:][jobs >= capacities] = -torch.inf
    return scores.argmax(dim=1)


print(f"Exact gap to the optimum: {evaluate(args.instance, best_actions).gap_percent:.3f}%")
