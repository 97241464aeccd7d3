"""What is known about our learned agents before torch is loaded, and the way to load them."""

from contextlib import AbstractContextManager
from typing import Any

from cloudroute_env.model.instance import Instance
from cloudroute_env.support import Progress, task

LEARNED = ("ppo", "dqn")
DEFAULT_STEPS = dict.fromkeys(("tuned", "plain", "shared"), 10_000_000) | {"stock": 200_000}
LOADING_SECONDS = 4.0  # What importing torch takes.
_NODE_STEP_SECONDS = 7e-7


def training_runs() -> Any:
    """The one import against the order of the packages, which pyproject.toml declares.

    It loads torch, so it waits until a learned agent is asked for.
    """
    from cloudroute_training.runs import for_compare

    return for_compare


def training_seconds(instance: Instance, steps: int | None) -> float:
    """A first guess at a run's time."""
    node_steps = (steps or DEFAULT_STEPS["tuned"]) * (2 + len(instance.nodes))
    return LOADING_SECONDS + node_steps * _NODE_STEP_SECONDS


def training_task(
    algorithm: str, instance: Instance, steps: int | None
) -> AbstractContextManager[Progress]:
    """A run's size and time, which can be told before torch is loaded."""
    label = f"training {algorithm} for {steps or DEFAULT_STEPS['tuned']:,} steps"
    return task(label, training_seconds(instance, steps))
