"""Running a network once for each distinct state of a batch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cloudroute_env.support import Floats32, Ints, kernel


class _Distinct(NamedTuple):
    firsts: Ints  # Where each distinct row first stands.
    which: Ints  # For each row, the entry of `firsts` that it equals.


@kernel
def _distinct_rows(rows: NDArray[np.uint32]) -> _Distinct:
    """Find the distinct rows with an open-addressing hash table."""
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
    return _Distinct(firsts[:found], which)


def _is_recorded(observations: Tensor) -> bool:
    """Whether torch follows what is done with `observations`, to differentiate or to export it.

    Torch cannot see into NumPy, and would take the rows that come back from there for constants.
    """
    return (
        torch.jit.is_tracing()
        or torch.compiler.is_compiling()
        or torch.overrides.has_torch_function((observations,))
        or type(observations) is not Tensor
        or observations.requires_grad
    )


def once_per_state(network: Callable[[Tensor], Tensor], observations: Tensor) -> Tensor:
    """`network(observations)`, computed once for each distinct row.

    A batch visits the same few hundred states again and again, so this saves most of the work,
    and changes neither the result nor its gradient.
    """
    observations = observations.float()
    if _is_recorded(observations) or observations.device.type != "cpu":
        return network(observations)
    rows = observations.contiguous().numpy()
    firsts, which = _distinct_rows(rows.view(np.uint32))
    outputs = network(torch.from_numpy(rows.take(firsts, axis=0)))
    # Actions first: torch reduces over a short last axis very slowly.
    return outputs.T.gather(1, torch.from_numpy(which).expand(outputs.shape[1], -1)).T


def slopes_per_state(
    value: Callable[[Tensor], Tensor], observations: Floats32, device: torch.device
) -> Floats32:
    """The gradient of `value` at each row, computed once for each distinct one."""
    firsts, which = _distinct_rows(observations.view(np.uint32))
    points = torch.from_numpy(observations.take(firsts, axis=0)).to(device).requires_grad_()
    return torch.autograd.grad(value(points).sum(), points)[0].cpu().numpy().take(which, axis=0)
