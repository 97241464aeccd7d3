"""Training and saved agents as `compare` uses them."""

from pathlib import Path
from typing import Any

from cloudroute_baselines.selection.learned import DEFAULT_STEPS
from cloudroute_env.model.instance import Instance
from cloudroute_env.support import PathLike, Progress, check_output, locked

from .callbacks import ProgressCallback
from .checkpoints import refuse_taken
from .exact_gap import CURVE_FILE, CurvePoint, read_curve
from .models import Model
from .saving import RECORD_FILE, agent_folder, load_agent, read_record, shipped_agents
from .train import train


def load_with_history(
    source: PathLike, instance: Instance
) -> tuple[str, Model, list[CurvePoint], bool]:
    """The algorithm, the agent, its curve on this instance, and whether it learned on a log."""
    folder = agent_folder(source)
    run, agent = read_record(folder).run, load_agent(folder, instance)
    curve = read_curve(folder / CURVE_FILE) if run.instance == instance else []
    return run.algorithm, agent, curve, str(run.fingerprint).startswith("log")


def train_with_progress(algorithm: str, progress: Progress, steps: int | None, **more: Any) -> int:
    """Return how many steps it took."""
    progress(0, planned := steps or DEFAULT_STEPS["tuned"])
    watcher = ProgressCallback(progress, planned)
    return train(algorithm, steps=steps, callback=watcher, **more).num_timesteps


def check_run_folder(folder: Path, overwrite: bool) -> None:
    """Raise unless a run may and can start in `folder`."""
    check_output(folder / RECORD_FILE, overwrite=True)
    if folder.exists():
        with locked(folder):
            refuse_taken(folder, overwrite)


def is_shipped(name: str) -> bool:
    return name in shipped_agents()
