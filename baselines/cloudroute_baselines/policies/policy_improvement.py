"""PI, the index from one step of policy improvement on the best Bernoulli split."""

import numpy as np

from cloudroute_env.model.instance import Instance
from cloudroute_env.model.queue import (
    Queue,
    abandonment_probability,
    death_rate,
    loss_and_slope,
    loss_rate,
    mode,
)
from cloudroute_env.support import Floats, kernel

from .bernoulli_split import best_context_split
from .index_policy import running_maximum


@kernel
def pi_index(queue: Queue, size: int, rate: float) -> Floats:
    """The step b(i + 1) − b(i) in the bias of the unlimited node fed at `rate`.

    It solves λ·φ(i) − D(i)·φ(i − 1) = ℓ − L(i). An error is multiplied by D(i)/λ going up and by
    λ/D(i) going down, so the recursion runs towards the level where D(i) = λ from both sides.
    """
    loss = loss_and_slope(queue, rate).rate
    index = np.empty(size)
    turn = int(min(np.ceil(mode(queue, rate)), size))
    value = 0.0
    for i in range(turn):
        index[i] = value = (loss - loss_rate(queue, i) + death_rate(queue, i) * value) / rate
    if turn < size:
        top, damping = size, 1.0
        while damping > 1e-18:
            top += 1
            damping *= rate / death_rate(queue, top)
        value = abandonment_probability(queue, top)
        for i in range(top, turn, -1):
            value = (loss_rate(queue, i) - loss + rate * value) / death_rate(queue, i)
            if i <= size:
                index[i - 1] = value
    return running_maximum(index)


def improved_indices(instance: Instance) -> list[Floats]:
    """PI. As in the paper, it improves on the best split for unlimited queues."""
    nodes = zip(best_context_split(instance, True).nodes, instance.capacities, strict=True)
    return [node.indices[..., :capacity] for node, capacity in nodes]
