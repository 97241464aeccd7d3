"""A run's folder: starting in it, and finding the checkpoint to resume from."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.instance import allows_capacities
from cloudroute_env.support import check_output, checks
from cloudroute_env.workloads.workload import load_workload

from .exact_gap import CURVE_FILE
from .models import Run
from .recipes import SCHEDULES, Settings
from .saving import RECORD_FILE, AgentRecord, read_record, without_code


def _holds_a_run(folder: Path) -> bool:
    curve = folder / CURVE_FILE
    return (folder / RECORD_FILE).exists() or (curve.is_file() and curve.stat().st_size > 0)


def refuse_taken(folder: Path, overwrite: bool) -> None:
    if _holds_a_run(folder) and not overwrite:
        raise FileExistsError(
            f"{folder} already holds a run; resume it, overwrite it or name another"
        )


def what_to_learn_on(setting: Setting, resumed: Path | None) -> Setting:
    """The setting with room for its workload, or else as the `resumed` run has it.

    A stored run may have other default capacities, or replay a log without its durations.
    """
    if resumed is not None and not resumed.is_dir():
        raise FileNotFoundError(f"there is no run to resume, as there is no folder {resumed}")
    if resumed is None or not (resumed / RECORD_FILE).exists():
        return setting.with_room()
    earlier, instance, workload = read_record(resumed).run, setting.instance, setting.workload
    if allows_capacities(instance, earlier.instance.capacities):
        nodes = zip(instance.nodes, earlier.instance.nodes, strict=True)
        instance = replace(instance, nodes=[replace(a, capacity=b.capacity) for a, b in nodes])
    if workload is not None:
        without_durations = replace(workload, sizes=load_workload().sizes)
        if workload.sizes.kind == "log" and without_durations.fingerprint() == earlier.fingerprint:
            workload = without_durations
    return replace(setting, instance=instance, workload=workload)


def _arguments(run: Run) -> Settings:
    """Without the settings, and under the names that the user knows."""
    named = {k: v for k, v in vars(run).items() if k not in ("setting", "settings", "fingerprint")}
    return named | vars(run.setting) | {"workload": run.fingerprint}


def prepare_folder(
    folder: Path, run: Run, overrides: Settings, resume: bool, overwrite: bool
) -> tuple[Run, AgentRecord | None]:
    """Make sure that the run may write to `folder`. Return it with the checkpoint to go on from."""
    check_output(folder / RECORD_FILE, overwrite=True)
    if resume and (folder / RECORD_FILE).exists():
        saved = read_record(folder)
        if saved.run.recipe_version != run.recipe_version:
            run = _under_its_own_recipe(run, saved.run, overrides)
        asked = _arguments(run) | without_code(run.settings)
        for key, value in (_arguments(saved.run) | saved.run.settings).items():
            if key in asked and asked.pop(key) != value:
                was = "" if key == "instance" else f": it was {value}"
                raise ValueError(f"cannot resume {folder} with another {key}{was}")
        if asked:
            raise ValueError(f"cannot resume {folder} with another {next(iter(asked))}")
        return run, saved
    refuse_taken(folder, overwrite)
    with suppress(OSError):  # The run goes on without a curve, and says so.
        (folder / CURVE_FILE).unlink()
    return run, None


def _under_its_own_recipe(run: Run, earlier: Run, overrides: Settings) -> Run:
    """A run that another release began goes on with the settings that it had there.

    A schedule that was a function is not in its record. Today's stands in, and so is refused.
    """
    today = {key: value for key, value in run.settings.items() if key in SCHEDULES}
    settings = (
        today
        | earlier.settings
        | {key: run.settings[key] for key in map(checks.canonical, overrides)}
    )
    return replace(run, settings=settings, recipe_version=earlier.recipe_version)
