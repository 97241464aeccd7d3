"""What a comparison needs from the training package.

That package builds on this one, and loading it loads torch. So it is not imported here. It provides
a `Learners` object, which is looked up by name when a learned agent is first asked for, in the way
that Gymnasium looks up an environment's entry point.
"""

import pkgutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

from cloudroute_baselines.agents import ResolvedAgent
from cloudroute_env.model import Instance
from cloudroute_env.support import PathLike, Progress

from ._traffic import Traffic

LEARNED = ("ppo", "dqn")
_ENTRY_POINT = "cloudroute_training.runs:LEARNERS"


class LoadedAgent(NamedTuple):
    algorithm: str
    agent: ResolvedAgent
    curve: Sequence[Sequence[float]]  # Empty unless the agent learned on this very instance.


class Learners(Protocol):
    def shipped(self) -> list[str]:
        """The names of the agents that come with the package."""

    def load(self, source: PathLike, instance: Instance) -> LoadedAgent:
        """A shipped or saved agent, ready to act on `instance`."""

    def train(
        self,
        algorithm: str,
        traffic: Traffic,
        seed: int,
        steps: int | None,
        folder: Path,
        overwrite: bool,
        progress: Progress,
    ) -> int:
        """Train an agent into `folder`, and return how many steps it took."""


def learners() -> Learners:
    return pkgutil.resolve_name(_ENTRY_POINT)
