"""What a policy's values add up: a discount for each job, and one of the two rewards."""

from typing import NamedTuple

from cloudroute_env.model.spaces import is_realized
from cloudroute_env.support import checks


class Criterion(NamedTuple):
    discount: float  # 1 stands for the average reward.
    realized: bool

    @classmethod
    def of(cls, discount: float | None, reward: str) -> "Criterion":
        """From a user's arguments."""
        gamma = 1.0 if discount is None else checks.number("discount", discount, 0, 1)
        if gamma == 0:
            raise ValueError("discount must be above 0")
        return cls(gamma, is_realized(reward))

    @property
    def reward(self) -> str:
        return "realized" if self.realized else "expected"

    @property
    def refund_discount(self) -> float:
        """As a `StateSpace` takes it. The expected reward pays for a refund at once."""
        return self.discount if self.realized else 1.0
