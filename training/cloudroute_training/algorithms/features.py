"""What the networks see of an observation."""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor, nn

from cloudroute_env.dynamics.stale import stale_parts
from cloudroute_env.model.context_arrays import flag_values
from cloudroute_env.model.instance import Instance, context_arrays, queues
from cloudroute_env.model.spaces import MAX_RATE

_FEW_NODES = 16
_FLUID_STEPS = 6
_TOTAL_WIDTHS = (1.0, 3.0, 10.0, 30.0)  # Of the ramps in the total, in standard deviations.
_CLOSED = 60.0  # Taken off the logit or the value of an action that a ceiling rules out.


class NodeFeatures(BaseFeaturesExtractor):
    """Ramps in each node's job count, finest around the level where all its servers are busy.

    `scale` is the length of a long queue, at all nodes or at each. If `total` gives the mean and
    the standard deviation of the number of jobs in all, there are ramps in that number too. Arrival
    rates that follow the job counts in the observation are passed on as logarithms, and
    the `flags` of classes and regimes as −1 or 1.
    """

    has_flags, rates = False, 0  # A pickle may lack them.

    def __init__(
        self,
        observation_space: spaces.Box,
        servers: list[int],
        scale: float | list[float],
        total: tuple[float, float] | None = None,
        flags: bool = False,
    ) -> None:
        m = torch.tensor(servers, dtype=torch.float32)[:, None]
        top = torch.tensor(observation_space.high[: len(servers), None])
        unit = torch.minimum((top - m).clamp(min=1), torch.tensor(scale).reshape(-1, 1))
        # Each ramp goes from −1 at its start to 1 at its end.
        ramps = [
            (0 * m, m),
            (m - 1 - m.sqrt() * 2, m),
            (m - 3, m),
            (m - 1, m),
            (m, m + (unit / 4).clamp(min=1)),
            (m, m + unit),
            (m - 1, torch.minimum(m + 3 * unit, top)),
            (m - 1 - m.sqrt() * 4, torch.minimum(m + 10 * unit, top)) if total else (0 * m, top),
        ]
        starts, ends = (torch.cat(column, dim=1) for column in zip(*ramps, strict=True))
        extras = observation_space.shape[0] - len(servers) + len(_TOTAL_WIDTHS) * bool(total)
        super().__init__(observation_space, starts.numel() + extras)
        self.has_flags, self.rates = flags, int((observation_space.high == MAX_RATE).sum())
        self.slopes: Tensor
        self.offsets: Tensor
        self.total_ramps: Tensor | None
        self.register_buffer("slopes", 2 / (ends - starts))
        self.register_buffer("offsets", -(ends + starts) / (ends - starts))
        self.register_buffer("total_ramps", _total_ramps(*total) if total else None)

    def forward(self, observations: Tensor) -> Tensor:
        nodes = len(self.slopes)
        jobs = observations[:, :nodes]
        total = self._buffers.get("total_ramps")
        if total is not None and nodes <= _FEW_NODES:
            # The control variate differentiates in the counts, which is quicker through a product.
            ramps = torch.addmm(self.offsets.flatten(), jobs, _diagonal(self.slopes))
        else:
            ramps = torch.addcmul(self.offsets, jobs[:, :, None], self.slopes).flatten(1)
        if total is not None:
            in_all = torch.addmm(total[1], jobs, total[0].expand(nodes, -1))
            ramps = torch.cat([ramps, in_all], dim=1)
        features = nn.functional.hardtanh(ramps)
        if observations.shape[1] == nodes:
            return features
        rest = observations[:, nodes:]
        if self.has_flags and self.rates:
            flags, rates = rest[:, : -self.rates], rest[:, -self.rates :]
            return torch.cat([features, 2 * flags - 1, (rates + 0.1).log()], dim=1)
        return torch.cat([features, 2 * rest - 1 if self.has_flags else (rest + 0.1).log()], dim=1)


def _diagonal(rows: Tensor) -> Tensor:
    return (torch.eye(len(rows), device=rows.device)[:, :, None] * rows).flatten(1)


def _total_ramps(mean: float, deviation: float) -> Tensor:
    slopes = 1 / (max(deviation, 1) * torch.tensor(_TOTAL_WIDTHS))
    return torch.stack([slopes, -mean * slopes])


class Ceilings(nn.Module):
    """Rules out a node that holds `limits[k]` jobs, and all nodes once they hold `limits[-1]`.

    With classes or regimes, `limits[z][j]` is such a list.
    """

    def __init__(self, limits: list[Any]) -> None:
        super().__init__()
        self.limits: Tensor
        self.flag_values: Tensor
        self.register_buffer("limits", torch.tensor(limits, dtype=torch.float32))
        if self.limits.ndim > 1:
            values = torch.tensor(flag_values(*self.limits.shape[:2]), dtype=torch.float32)
            self.register_buffer("flag_values", values, persistent=False)

    def forward(self, observations: Tensor) -> Tensor:
        """What to add to the score of each action."""
        limits, nodes = self.limits, self.limits.shape[-1] - 1
        if limits.ndim > 1:
            contexts = (observations[:, nodes:] * self.flag_values).sum(dim=1).long()
            limits = limits.flatten(0, 1).index_select(0, contexts)
        jobs = observations[:, :nodes]
        closed = (jobs >= limits[..., :-1]) | (jobs.sum(dim=1, keepdim=True) >= limits[..., -1:])
        return nn.functional.pad(-_CLOSED * closed.float(), (1, 0))


def fluid_rates(instance: Instance) -> dict[str, Any]:
    """What `StaleFeatures` takes beside the arguments of `NodeFeatures`, as plain lists."""
    return {
        "queues": list(map(list, queues(instance))),
        "speeds": context_arrays(instance).speeds.tolist(),
    }


class StaleFeatures(BaseFeaturesExtractor):
    """`NodeFeatures` of an estimate of the present counts, and how old the snapshot is.

    The estimate follows the fluid model, in which the jobs that have joined came at an even pace.
    """

    def __init__(
        self,
        observation_space: spaces.Box,
        queues: list[list[float]],
        speeds: list[list[float]],
        **fresh: Any,
    ) -> None:
        snapshot, _, period = stale_parts(observation_space.high, len(queues))
        ramps = NodeFeatures(spaces.Box(0, snapshot), **fresh)
        super().__init__(observation_space, ramps.features_dim + 2 + len(queues))
        self.ramps, self._period = ramps, float(period[0])
        self.queues: Tensor
        self.speeds: Tensor
        self.register_buffer("queues", torch.tensor(queues).T.contiguous(), persistent=False)
        self.register_buffer("speeds", torch.tensor(speeds), persistent=False)

    def forward(self, observations: Tensor) -> Tensor:
        servers, service_rate, abandonment_rate, protected = self.queues
        snapshot, joined, age = stale_parts(observations, len(servers))
        polled, flags = snapshot[:, : len(servers)], snapshot[:, len(servers) :]
        regimes = len(self.speeds)
        service_rate = service_rate * (
            flags[:, -regimes:] @ self.speeds if regimes > 1 else self.speeds
        )
        counts, part, time = polled, joined / (2 * _FLUID_STEPS), age / _FLUID_STEPS
        for _ in range(_FLUID_STEPS):
            counts = counts + part
            deaths = (
                service_rate * counts.minimum(servers)
                + abandonment_rate * (counts - protected).relu()
            )
            counts = counts * (-time * deaths / counts.clamp(min=1e-6)).exp() + part
        share = (age / self._period).clamp(max=1)
        drift = ((counts - polled) / (2 * servers.sqrt())).clamp(-2, 2)
        return torch.cat(
            [
                self.ramps(torch.cat([counts, flags], dim=1)),
                2 * share - 1,
                2 * share.sqrt() - 1,
                drift,
            ],
            dim=1,
        )
