"""Training and saved agents as `compare` and the command line use them."""

from pathlib import Path
from typing import Any

from cloudroute_baselines.comparison import Learners, LoadedAgent, Traffic
from cloudroute_env.model import Instance
from cloudroute_env.support import PathLike, Progress

from ._exact_gap import CURVE_FILE, read_curve
from ._models import Model
from ._recipes import Settings
from ._saving import load_agent, read_record
from ._shipped import agent_folder, shipped_agents
from ._train import plan, train


def train_with_progress(
    algorithm: str,
    traffic: Traffic,
    seed: int,
    steps: int | None,
    progress: Progress,
    recipe: str = "tuned",
    settings: Settings | None = None,
    **keywords: Any,
) -> Model:
    """`train` on the training part of `traffic`, telling `progress` of every step."""
    run = plan(algorithm, traffic.instance, seed, steps, recipe, settings or {})
    progress(0, run.steps)

    def watch(local: dict[str, Any], _: object) -> bool:
        progress(local["self"].num_timesteps, run.steps)
        return True

    keywords |= {"steps": steps, "recipe": recipe, "callback": watch, "workload": traffic.training}
    return train(algorithm, traffic.instance, seed, **keywords, **(settings or {}))


class _Learners:
    def shipped(self) -> list[str]:
        return shipped_agents()

    def load(self, source: PathLike, instance: Instance) -> LoadedAgent:
        folder = agent_folder(source)
        run, agent = read_record(folder).run, load_agent(folder, instance)
        curve = read_curve(folder / CURVE_FILE) if run.instance == instance else []
        return LoadedAgent(run.algorithm, agent, curve)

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
        return train_with_progress(
            algorithm, traffic, seed, steps, progress, out=folder, overwrite=overwrite
        ).num_timesteps


LEARNERS: Learners = _Learners()
