"""What a comparison needs from the training package.

That package builds on this one, and loading it loads torch. So it is not imported here. It provides
a `Learners` object, which is looked up by name when a learned agent is first asked for, in the way
that Gymnasium looks up an environment's entry point.
"""

import pkgutil
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple, Protocol

from cloudroute_baselines.agents import ResolvedAgent
from cloudroute_env.envs import Setting
from cloudroute_env.model import Instance
from cloudroute_env.support import PathLike, Progress, task

LEARNED = ("ppo", "dqn")
DEFAULT_STEPS = dict.fromkeys(("tuned", "plain", "shared"), 10_000_000) | {"stock": 200_000}
LOADING_SECONDS = 4.0  # What importing torch takes.
_NODE_STEP_SECONDS = 7e-7
_ENTRY_POINT = "cloudroute_training.runs:LEARNERS"


class LoadedAgent(NamedTuple):
    algorithm: str
    agent: ResolvedAgent
    curve: Sequence[Sequence[float]]  # Empty unless the agent learned on this very instance.
    knows_a_log: bool  # Whether it learned on one, or may have.


class Learners(Protocol):
    def shipped(self) -> list[str]:
        """The names of the agents that come with the package."""

    def load(self, source: PathLike, instance: Instance) -> LoadedAgent:
        """A shipped or saved agent, ready to act on `instance`."""

    def check_folder(self, folder: Path, overwrite: bool) -> None:
        """Raise unless `train` may and can write to `folder`."""

    def train(
        self,
        algorithm: str,
        setting: Setting,
        seed: int,
        steps: int | None,
        folder: Path,
        overwrite: bool,
        progress: Progress,
    ) -> int:
        """Train an agent into `folder`, and return how many steps it took."""


def training_seconds(instance: Instance, steps: int | None) -> float:
    """A first guess at a run's time."""
    return LOADING_SECONDS + (steps or DEFAULT_STEPS["tuned"]) * _NODE_STEP_SECONDS * (
        2 + len(instance.nodes)
    )


def training_task(
    algorithm: str, instance: Instance, steps: int | None
) -> AbstractContextManager[Progress]:
    """A run's size and time, which can be told before torch is loaded."""
    label = f"training {algorithm} for {steps or DEFAULT_STEPS['tuned']:,} steps"
    return task(label, training_seconds(instance, steps))


def learners() -> Learners:
    return pkgutil.resolve_name(_ENTRY_POINT)
