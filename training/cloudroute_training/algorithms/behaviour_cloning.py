"""Behaviour cloning: a small network learns which action the log most often takes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.torch_layers import create_mlp
from torch import nn

from cloudroute_env.support import Array, Ints, one_thread

_UPDATES, _BATCH = 3000, 512


def behaviour_cloning(dataset: Any, seed: int) -> Callable[[Array], Ints]:
    episodes = list(dataset.iterate_episodes())
    seen = torch.as_tensor(np.concatenate([episode.observations[:-1] for episode in episodes]))
    actions = torch.as_tensor(np.concatenate([episode.actions for episode in episodes]))
    centre, spread = seen.mean(dim=0), seen.std(dim=0, correction=0).clamp(min=0.1)
    torch.manual_seed(seed)
    network = nn.Sequential(*create_mlp(seen.shape[1], int(dataset.action_space.n), [64, 64]))
    optimizer = torch.optim.Adam(network.parameters(), 1e-2)
    rate = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, _UPDATES)
    with one_thread():
        for rows in torch.randint(len(seen), (_UPDATES, _BATCH)):
            optimizer.zero_grad()
            logits = network((seen[rows] - centre) / spread)
            nn.functional.cross_entropy(logits, actions[rows]).backward()
            optimizer.step()
            rate.step()

    @torch.no_grad()
    def act(observations: Array) -> Ints:
        return network((torch.as_tensor(observations) - centre) / spread).argmax(dim=1).numpy()

    return act
