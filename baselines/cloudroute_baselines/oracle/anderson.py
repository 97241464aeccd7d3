"""Anderson acceleration: a jump to the mix of recent vectors that has the flattest residual."""

import numpy as np

from cloudroute_env.support import Array, Floats, Floats32, kernel, vectorised

_STRETCH = 512


class History:
    """The `window` − 1 vectors before the present one, with their residuals less the means."""

    def __init__(self, size: int, window: int) -> None:
        self._vectors = np.empty((window - 1, size))
        self._residuals = np.empty((window - 1, size), np.float32)  # They only choose the mix.
        self.count = 0

    def jump(self, values: Floats, residual: Floats, means: Floats) -> None:
        """Note `values`, and move them to the best mix. `residual` is used up."""
        residual.reshape(len(means), -1)[...] -= means[:, None]
        kept, slot = min(self.count, len(self._vectors)), self.count % len(self._vectors)
        shares = _flattest_mix(self._residuals[:kept], residual)
        _mix_and_keep(shares, self._vectors, values, slot)
        self._residuals[slot] = residual
        self.count += 1

    def take_back(self, values: Floats) -> None:
        """Return to the vector before the last jump, and forget them all."""
        values[:] = self._vectors[(self.count - 1) % len(self._vectors)]
        self.count = 0


@vectorised
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for s in range(a.size):
        total += np.float64(a[s]) * b[s]
    return total


@kernel
def _flattest_mix(earlier: Floats32, present: Floats) -> Floats:
    """The shares, with the sum 1, that give the least squared residual. The present one is last.

    No BLAS call: its result would depend on the number of threads.
    """
    count = len(earlier) + 1
    gram, shares = np.empty((count, count)), np.ones(count)
    gram[-1, -1] = _dot(present, present) * (1 + 1e-12)
    for i in range(count - 1):
        gram[i, -1] = gram[-1, i] = _dot(earlier[i], present)
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = _dot(earlier[i], earlier[j])
        gram[i, i] *= 1 + 1e-12
    for i in range(count):
        for j in range(count):
            if j != i:
                factor = gram[j, i] / gram[i, i]
                shares[j] -= factor * shares[i]
                for k in range(count):
                    gram[j, k] -= factor * gram[i, k]
    total = 0.0
    for i in range(count):
        shares[i] /= gram[i, i]
        total += shares[i]
    for i in range(count):
        shares[i] = shares[i] / total if np.isfinite(total) and total > 0 else i == count - 1
    return shares


@vectorised
def _mix_and_keep(shares: Floats, vectors: Floats, values: Floats, slot: int) -> None:
    """Work through short stretches, so that each inner loop is a simple one over the cache."""
    change = np.empty(_STRETCH)
    for start in range(0, values.size, _STRETCH):
        present = values[start : start + _STRETCH]
        change[:] = 0
        for i in range(len(shares) - 1):
            earlier, share = vectors[i, start : start + _STRETCH], shares[i]
            for s in range(present.size):
                change[s] += share * (earlier[s] - present[s])
        kept = vectors[slot, start : start + _STRETCH]
        for s in range(present.size):
            kept[s] = present[s]
            present[s] += change[s]
