"""The standard track: an agent gets the instance, and its steps are not counted.

What loads PyTorch is imported where it is used, so that a user's agent can do without it.
"""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

from cloudroute_baselines.evaluation.method import EXACT, OPTIMUM
from cloudroute_baselines.selection.learned import training_seconds
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.files import as_dict, load_instance
from cloudroute_env.model.instance import Instance, is_plain
from cloudroute_env.support import check_folder, check_output, checks, file_name, stored_rows
from cloudroute_training.benchmark.protocol.folder import (
    RESULTS_FILE,
    RunKey,
    RunResult,
    TrackFolder,
    checked_run,
    run_key,
)
from cloudroute_training.benchmark.protocol.problem import Problem, fingerprint
from cloudroute_training.benchmark.protocol.track import (
    Learned,
    Learner,
    RunSpec,
    Track,
    with_torch,
)
from cloudroute_training.runs.recipes import ALGORITHMS, RECIPE_VERSION, setting_names
from cloudroute_training.runs.recorded import as_recorded

CURVES_PICTURE = "learning-curves.png"
_COLUMNS = ("agent", "instance", "seed", "profit", "gap_percent", "steps", "seconds")
_EXACT = {"method": EXACT, "gap_ci95": 0.0}  # These columns are written if any run is not.
_TEXTS = ("agent", "instance", "method", "gap_to")
SUITE = (*(f"base{k}-{kind}" for k in (1, 2, 3) for kind in ("dbs", "des")), "hard-dbs", "hard-des")


def run_folder(out: Path, agent: str, instance: str, seed: int) -> Path:
    return out / "agents" / agent / file_name(instance) / f"seed{seed}"


def learning_curve(folder: Path) -> list[list[float]]:
    from cloudroute_training.runs.exact_gap import CURVE_FILE, read_curve

    return [[point.steps, point.gap_percent] for point in read_curve(folder / CURVE_FILE)]


def training_options(options: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    return options.get("recipe", "tuned"), options.get("settings", {})


def details(instance: Instance, steps: Any, curve: Any, recipe_version: int) -> RunResult:
    """What a run has here beside, or in the place of, the keys of every track."""
    about = {"instance": instance.name, "parameters": as_dict(instance), "curve": curve}
    about |= {"fingerprint": fingerprint(instance), "recipe_version": recipe_version}
    return about | {"budget": steps if isinstance(steps, int) else 0}


def _checked_row(row: RunResult) -> RunResult:
    """From the columns of results.csv. An agent need not say how many steps it took."""
    usual = _EXACT | {"gap_to": OPTIMUM, "fingerprint": "", "regret": [], "budget": 0}
    fixed = {"problem": row["instance"], "is_policy": False, "steps": 0}
    return checked_run(usual | row | fixed) | {"steps": row["steps"]}


def _from_cells(cells: dict[str, str]) -> RunResult:
    row: RunResult = {name: cells[name] for name in (*_COLUMNS, *_EXACT, "gap_to") if name in cells}
    for name in row.keys() - _TEXTS:
        row[name] = float(row[name].replace(",", ".")) if row[name] else None
    if row["steps"] is not None:
        row["steps"] = checks.whole("steps", row["steps"])
    if row["instance"][:2] in ("'=", "'+", "'-", "'@"):
        row["instance"] = row["instance"][1:]
    return _checked_row(row)


class StandardFolder(TrackFolder):
    """A row of results.csv that the journal lacks is never dropped.

    If its agent is still in the folder it goes back into the journal, and otherwise it stays until
    that run is asked for again.
    """

    kind, outputs, keeps_policies = "benchmark", (RESULTS_FILE, CURVES_PICTURE, "agents"), False
    implied: ClassVar[Mapping[str, Any]] = {"track": "standard", "protocol": 1}

    @classmethod
    def check_outputs(cls, path: Path) -> None:
        for name in (RESULTS_FILE, CURVES_PICTURE):
            check_output(path / name, overwrite=True)
        check_folder(path / "agents")

    @staticmethod
    def recorded(options: Mapping[str, Any]) -> dict[str, Any]:
        recipe, settings = training_options(options)
        return {"recipe": recipe, "settings": as_recorded(settings)}

    def _checked(self, run: Any) -> RunResult:
        for steps, gap in list(run["curve"]):
            checks.number("a step of the curve", steps)
            checks.number("a gap of the curve", gap)
        instance, version = load_instance(dict(run["parameters"])), run.get("recipe_version", 1)
        return _checked_row(details(instance, run["steps"], run["curve"], version) | run)

    def recover(self) -> None:
        self._bare_rows: dict[RunKey, RunResult] = {}
        for cells in stored_rows(self.path / RESULTS_FILE, _COLUMNS):
            with suppress(ValueError, KeyError, OSError):
                if (key := run_key(row := _from_cells(cells))) in self.done:
                    continue
                self._bare_rows[key], folder = row, run_folder(self.path, *key)
                if row["agent"] not in ALGORITHMS:
                    continue
                from cloudroute_training.runs.saving import read_record

                if (saved := read_record(folder)).finished:
                    curve, version = learning_curve(folder), saved.run.recipe_version
                    self.add(row | details(saved.run.instance, row["steps"], curve, version))

    def before_running(self, agents: set[str], options: Mapping[str, Any]) -> None:
        ours = (run for run in self.done.values() if run["agent"] in ALGORITHMS)
        has_changed = training_options(options)[0] in ("tuned", "shared") and agents & {*ALGORITHMS}
        if has_changed and any(run["recipe_version"] != RECIPE_VERSION for run in ours):
            warnings.warn(
                f"{self.path} holds runs of an earlier release's recipe, and the new runs will "
                "have today's; name a new folder to keep them apart",
                stacklevel=4,
            )

    def for_scorecard(self) -> list[RunResult]:
        return [run | {"steps": run["budget"]} for run in super().for_scorecard()]

    def _table(self) -> tuple[list[str], list[RunResult]]:
        runs = list((self._bare_rows | self.done).values())
        return [*_COLUMNS, *(_EXACT if any(r["method"] != EXACT for r in runs) else ())], runs


def _check_settings(specs: Sequence[RunSpec]) -> None:
    kinds = {(each.agent, is_plain(each.problem.instance)): each for each in specs}
    for each in filter(lambda each: each.agent in ALGORITHMS, kinds.values()):
        from cloudroute_training.runs.train import plan

        plan(
            each.agent, each.problem.setting, each.seed, each.steps, *training_options(each.options)
        )


def _with_the_instance(learn: Learner, spec: RunSpec, scratch: Path) -> Learned:
    instance, seed, curve = spec.problem.instance, spec.seed, []
    if spec.agent in ALGORITHMS:
        folder = run_folder(spec.out, spec.agent, spec.problem.name, seed)
        recipe, settings = training_options(spec.options)
        # A run that was cut short starts anew, so that its seed alone decides the agent.
        more = {"steps": spec.steps, "recipe": recipe, "out": folder, "overwrite": True}
        policy, curve = learn(instance, seed, **more, **settings), learning_curve(folder)
    else:
        policy = learn(instance, seed)
    steps = as_recorded(getattr(policy, "num_timesteps", None))
    return Learned(policy, steps, None, details(instance, steps, curve, RECIPE_VERSION))


TRACK = Track(
    name=StandardFolder.implied["track"],
    question="Does the algorithm work at all, given many steps?",
    version=1,
    steps=None,  # Each recipe has its own.
    instances=SUITE,
    problems=lambda instance, _: [Problem(Setting(instance))],
    protocol=_with_the_instance,
    learners={name: with_torch("runs.train:train", name) for name in ALGORITHMS},
    options=("recipe",),
    recipe_settings=setting_names,
    check=_check_settings,
    seconds=lambda spec: training_seconds(spec.problem.instance, spec.steps),
    folder=StandardFolder,
)
