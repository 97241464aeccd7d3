"""Training and saved agents as `compare` uses them."""

from pathlib import Path
from typing import Any

from cloudroute_baselines.comparison import DEFAULT_STEPS, Learners, LoadedAgent
from cloudroute_env.envs import Setting
from cloudroute_env.model import Instance
from cloudroute_env.support import PathLike, Progress

from ._checkpoints import ProgressCallback, check_run_folder
from ._exact_gap import CURVE_FILE, read_curve
from ._saving import load_agent, read_record
from ._shipped import agent_folder, shipped_agents
from ._train import train


class _Learners:
    def shipped(self) -> list[str]:
        return shipped_agents()

    def load(self, source: PathLike, instance: Instance) -> LoadedAgent:
        folder = agent_folder(source)
        run, agent = read_record(folder).run, load_agent(folder, instance)
        curve = read_curve(folder / CURVE_FILE) if run.instance == instance else []
        return LoadedAgent(run.algorithm, agent, curve, str(run.fingerprint).startswith("log"))

    def check_folder(self, folder: Path, overwrite: bool) -> None:
        check_run_folder(folder, overwrite)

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
        planned = steps or DEFAULT_STEPS["tuned"]
        progress(0, planned)
        options: dict[str, Any] = {"steps": steps, "out": folder, "overwrite": overwrite}
        watcher = ProgressCallback(progress, planned)
        return train(
            algorithm, seed=seed, callback=watcher, **options, **setting.keywords
        ).num_timesteps


LEARNERS: Learners = _Learners()
