"""Noticing that a run has diverged, before its weights replace a good checkpoint."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback

from cloudroute_baselines.exact import ConvergenceError

from ._models import Model

_LARGEST = 1e6  # No weight of a network that is still learning comes near this.


def require_sound(model: Model) -> None:
    with torch.no_grad():
        largest = np.max([float(weights.abs().max()) for weights in model.policy.parameters()])
    if not largest < _LARGEST:
        raise ConvergenceError(
            f"training diverged after {model.num_timesteps:,} steps, as a weight of the network "
            f"reached {largest:.3g}; try a lower learning_rate"
        ) from None


class DivergenceCallback(BaseCallback):
    """Ends a diverged run early, at a cost that is too small to notice."""

    def _on_step(self) -> bool:
        if self.n_calls % 64 == 0:
            require_sound(self.model)  # type: ignore[arg-type]
        return True


@contextmanager
def explaining_divergence(model: Model) -> Iterator[None]:
    """A diverged network makes torch or the environment fail in ways that hide the cause."""
    try:
        yield
    except (ValueError, RuntimeError, IndexError):
        require_sound(model)
        raise
    require_sound(model)
