"""What the networks see of an observation."""

from collections.abc import Callable

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor

from cloudroute_env._compile import kernel


class NodeFeatures(BaseFeaturesExtractor):
    """Ramps in each node's job count, finest around the level where all its servers are busy.

    `scale` is the length of a long queue. Arrival rates that follow the job counts in the
    observation are passed on as logarithms.
    """

    def __init__(self, observation_space: spaces.Box, servers: list[int], scale: float) -> None:
        m = torch.tensor(servers, dtype=torch.float32)[:, None]
        top = torch.tensor(observation_space.high[: len(servers), None])
        unit = (top - m).clamp(1, scale)
        # Each ramp goes from −1 at its start to 1 at its end.
        ramps = [
            (0 * m, m),
            (m - 1 - m.sqrt() * 2, m),
            (m - 3, m),
            (m - 1, m),
            (m, m + (unit / 4).clamp(min=1)),
            (m, m + unit),
            (m - 1, torch.minimum(m + 3 * unit, top)),
            (0 * m, top),
        ]
        starts, ends = (torch.cat(column, dim=1) for column in zip(*ramps, strict=True))
        extras = observation_space.shape[0] - len(servers)
        super().__init__(observation_space, starts.numel() + extras)
        self.slopes: Tensor
        self.offsets: Tensor
        self.register_buffer("slopes", 2 / (ends - starts))
        self.register_buffer("offsets", -(ends + starts) / (ends - starts))

    def forward(self, observations: Tensor) -> Tensor:
        nodes = len(self.slopes)
        ramps = torch.addcmul(self.offsets, observations[:, :nodes, None], self.slopes)
        features = ramps.clamp(-1, 1).flatten(1)
        if observations.shape[1] == nodes:
            return features
        return torch.cat([features, (observations[:, nodes:] + 0.1).log()], dim=1)


@kernel
def _distinct_rows(rows: NDArray[np.uint32]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Where each distinct row first stands, and for each row which of those it equals."""
    count, bits = len(rows), 2
    while 1 << bits < 2 * count:
        bits += 1
    slots = np.full(1 << bits, -1, np.int32)
    firsts, which, found = np.empty(count, np.int64), np.empty(count, np.int64), 0
    for row in range(count):
        code = np.uint64(0)
        for column in range(rows.shape[1]):
            code = (code ^ (code >> np.uint64(29)) ^ rows[row, column]) * np.uint64(
                0x9E3779B97F4A7C15
            )
        slot = np.int64(code >> np.uint64(64 - bits))
        while slots[slot] >= 0:
            same = True
            for column in range(rows.shape[1]):
                same &= rows[firsts[slots[slot]], column] == rows[row, column]
            if same:
                break
            slot = (slot + 1) % slots.size
        if slots[slot] < 0:
            slots[slot], firsts[found] = found, row
            found += 1
        which[row] = slots[slot]
    return firsts[:found], which


def once_per_state(network: Callable[[Tensor], Tensor], observations: Tensor) -> Tensor:
    """`network(observations)`, computed once for each distinct row.

    A batch visits the same few hundred states again and again, so this saves most of the work,
    and changes neither the result nor its gradient.
    """
    observations = observations.float()
    if observations.device.type != "cpu" or observations.requires_grad:
        return network(observations)
    rows = observations.contiguous().numpy()
    firsts, which = _distinct_rows(rows.view(np.uint32))
    outputs = network(torch.from_numpy(rows.take(firsts, axis=0)))
    # Actions first: torch reduces over a short last axis very slowly.
    return outputs.T.gather(1, torch.from_numpy(which).expand(outputs.shape[1], -1)).T
