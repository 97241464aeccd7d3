"""Episodes in the folders of Minari, which is an optional dependency."""

import errno
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import gymnasium as gym

from cloudroute_env.support import check_folder, locked, naming, write_atomically

_DRAFT = ".draft-"
_OVERHEAD, _UNFLUSHED = 2**18, 2**25  # In bytes: what HDF5 adds to an episode, and may hold back.


def import_minari() -> Any:
    try:
        import h5py  # noqa: F401
        import minari
    except ImportError:
        raise ValueError("datasets need Minari; install cloudroute-env's minari extra") from None
    return minari


def dataset_folder(root: Path | None, dataset_id: str) -> tuple[Path, Path]:
    """The folder of all datasets and that of this one. Raise unless a dataset can be there."""
    # Minari cannot write to a relative path.
    root = Path(root or import_minari().storage.get_dataset_path()).absolute()
    check_folder(folder := root / dataset_id)
    if folder.exists() and not (folder / "data" / "metadata.json").exists():
        raise FileExistsError(f"{folder} exists and is no dataset; choose another version")
    return root, folder


def already_there(folder: Path) -> FileExistsError:
    return FileExistsError(f"the dataset {folder} exists; overwrite it or choose another version")


@contextmanager
def _scratch_in(parent: Path) -> Iterator[Path]:
    """A hidden folder. That of a killed run has a free lock, and is removed by the next one."""
    parent.mkdir(parents=True, exist_ok=True)
    for data in parent.glob(f"{_DRAFT}*/new"):
        with suppress(OSError):
            with locked(data.parent):
                shutil.rmtree(data)
            shutil.rmtree(data.parent)
    with tempfile.TemporaryDirectory(prefix=_DRAFT, dir=parent) as scratch, locked(Path(scratch)):
        yield Path(scratch)


def _require_room(data: Path, more: int) -> None:
    """HDF5 crashes if a write fails, so a trial file first shows that there is room for `more`."""
    size = sum(path.stat().st_size for path in data.iterdir())
    needed = 2 * more + _OVERHEAD + min(size, _UNFLUSHED)
    with tempfile.TemporaryFile(dir=data.parent) as trial:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(trial.fileno(), size, needed)
        elif shutil.disk_usage(data).free < needed:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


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
    root, folder = dataset_folder(root, dataset_id)

    def buffers(data: Path) -> Iterator[Any]:
        for episode in episodes:
            arrays = [*episode.values(), *episode["infos"].values()]
            _require_room(data, sum(getattr(array, "nbytes", 0) for array in arrays))
            yield minari.data_collector.EpisodeBuffer(**episode)

    with naming(folder), _scratch_in(folder.parent) as scratch:
        (draft := scratch / "new").mkdir()
        _require_room(draft, 0)
        storage = minari.dataset.minari_storage.MinariStorage.new(
            draft / "data", env.observation_space, env.action_space, env.spec
        )
        about = {"dataset_id": dataset_id, "minari_version": minari.__version__}
        storage.update_metadata(about | metadata)
        storage.update_episodes(buffers(draft / "data"))
        if dataset_folder(root, dataset_id)[1].exists():
            if not overwrite:
                raise already_there(folder)
            shutil.move(folder, scratch / "old")
        draft.rename(folder)
    for namespace in Path(dataset_id).parents[:-1]:
        if not (marker := root / namespace / "namespace_metadata.json").exists():
            write_atomically(marker, json.dumps({}), overwrite=True)
    return minari.MinariDataset(folder / "data")
