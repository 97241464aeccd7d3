"""What the networks see of an observation."""

import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor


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
