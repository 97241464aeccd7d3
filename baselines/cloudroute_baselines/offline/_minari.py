"""Episodes in the folders of Minari, which is an optional dependency."""

import json
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import gymnasium as gym

from cloudroute_env.support import check_folder, naming, write_atomically


def import_minari() -> Any:
    try:
        import h5py  # noqa: F401
        import minari
    except ImportError:
        raise ValueError("datasets need Minari; install cloudroute-env's minari extra") from None
    return minari


def dataset_folder(root: Path | None, dataset_id: str, overwrite: bool) -> tuple[Path, Path]:
    """The folder of all datasets and that of this one. Raise unless it may and can be written."""
    # Minari cannot write to a relative path.
    root = Path(root or import_minari().storage.get_dataset_path()).absolute()
    check_folder(folder := root / dataset_id)
    if folder.exists() and not (folder / "data" / "metadata.json").exists():
        raise FileExistsError(f"{folder} exists and is no dataset; choose another version")
    if folder.exists() and not overwrite:
        raise FileExistsError(
            f"the dataset {folder} exists; overwrite it or choose another version"
        )
    return root, folder


def store_episodes(
    root: Path | None,
    dataset_id: str,
    episodes: Iterable[dict[str, Any]],
    env: gym.Env,
    metadata: dict[str, Any],
    overwrite: bool = False,
) -> Any:
    """Write a whole dataset or none, and return it. `env` gives the spaces and any spec."""
    minari = import_minari()
    root, folder = dataset_folder(root, dataset_id, overwrite)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with naming(folder), tempfile.TemporaryDirectory(prefix=".", dir=folder.parent) as scratch:
        (draft := Path(scratch, "new")).mkdir()
        storage = minari.dataset.minari_storage.MinariStorage.new(
            draft / "data", env.observation_space, env.action_space, env.spec
        )
        about = {"dataset_id": dataset_id, "minari_version": minari.__version__}
        storage.update_metadata(about | metadata)
        storage.update_episodes(minari.data_collector.EpisodeBuffer(**each) for each in episodes)
        if dataset_folder(root, dataset_id, overwrite)[1].exists():
            shutil.move(folder, Path(scratch, "old"))
        draft.rename(folder)
    for namespace in Path(dataset_id).parents[:-1]:
        if not (marker := root / namespace / "namespace_metadata.json").exists():
            write_atomically(marker, json.dumps({}), overwrite=True)
    return minari.MinariDataset(folder / "data")
