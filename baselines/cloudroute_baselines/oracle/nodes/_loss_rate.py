"""The mean loss rate ℓ(λ) of an unlimited node fed at rate λ, and its slope."""

from typing import NamedTuple

from cloudroute_env.model import Queue, abandonment_probability, loss_rate, stationary
from cloudroute_env.support import kernel


class MeanLoss(NamedTuple):
    rate: float
    slope: float


@kernel
def loss_and_slope(queue: Queue, rate: float) -> MeanLoss:
    """ℓ(λ) = E[L(X)] and ℓ'(λ) = Cov(L(X), X) / λ, with X the node's stationary level."""
    if rate == 0:
        return MeanLoss(0.0, abandonment_probability(queue, 0))
    low, probabilities = stationary(queue, rate)
    loss = mean = covariance = 0.0
    for i, probability in enumerate(probabilities):
        loss += probability * loss_rate(queue, low + i)
        mean += probability * i
    for i, probability in enumerate(probabilities):
        covariance += probability * (loss_rate(queue, low + i) - loss) * (i - mean)
    return MeanLoss(loss, covariance / rate)
