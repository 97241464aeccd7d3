"""What scalar and vector environments share: a problem that is fixed when they are made."""

import warnings
from collections.abc import Sequence
from typing import Any

from cloudroute_env.dynamics import Batch
from cloudroute_env.model import Instance


def _fixed(name: str) -> Any:
    """An attribute of the batch. The kernels have copied it, so setting it would change nothing."""

    def refuse(env: "BatchOwner", value: object) -> None:
        if value != getattr(env._batch, name, None):
            raise AttributeError(f"an environment's {name} is fixed; make a new environment")

    return property(lambda env: getattr(env._batch, name), refuse)


class BatchOwner:
    _batch: Batch
    instance: Instance = _fixed("instance")
    workload = _fixed("workload")
    refresh = _fixed("refresh")


def warn_of_unknown_options(options: dict[str, Any] | None, known: Sequence[str]) -> None:
    """Gymnasium's wrappers and checkers pass options of their own, so these cannot be refused."""
    if unknown := [str(name) for name in options or () if name not in known]:
        warnings.warn(
            f"reset ignores the option {', '.join(unknown)}; it takes only {' and '.join(known)}",
            stacklevel=3,
        )
