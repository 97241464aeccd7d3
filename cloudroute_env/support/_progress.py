"""How long work tells its caller how far it has come."""

from collections.abc import Callable

Progress = Callable[[int, int], None]  # It is told how much is done, out of how much.
StagedProgress = Callable[[str, int, int], None]  # The same, after the name of the stage.


def no_progress(*_: object) -> None:
    """The default for either kind, which shows nothing."""
