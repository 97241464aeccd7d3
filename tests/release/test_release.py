"""Programs keep working and stored data keeps opening, for every release recorded here."""

import json
import pickle
import pickletools
import re
import shutil
from pathlib import Path

import pytest

import cloudroute_baselines
from changes import CHANGES
from cloudroute_baselines.comparison import simple_rules
from cloudroute_baselines.selection import policy_set
from cloudroute_training import train
from observations import SMALL, TRAINING_LINES, flags, observations, public_names
from support import ROOT

RELEASES = {
    path.parent: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("*/observed.json"))
}
FIRST = next(iter(RELEASES))
CASES = [(folder, name) for folder, seen in RELEASES.items() for name in seen]


def differences(released, now, tolerance, path=""):
    """Where `now` lacks or contradicts what was `released`. New keys are no difference."""
    if isinstance(released, dict) and isinstance(now, dict):
        for key, value in released.items():
            if key in now:
                yield from differences(value, now[key], tolerance, f"{path}/{key}")
            else:
                yield f"{path}/{key} is gone"
    elif isinstance(released, list) and isinstance(now, list) and len(released) == len(now):
        for position, pair in enumerate(zip(released, now, strict=True)):
            yield from differences(*pair, tolerance, f"{path}/{position}")
    else:
        tolerance *= 100 if path.endswith("_percent") else 1  # The same precision, in percent.
        if now != (pytest.approx(released, abs=tolerance) if type(released) is float else released):
            yield f"{path} was {released!r} and is {now!r}"


def without_retrained_figures(released):
    """A release may ship better agents. Their rows must still be there, under the same names."""
    origins = released.get("agents", {}) if "policies" in released else {}
    shipped = {name for name, origin in origins.items() if origin.startswith("shipped")}
    if not shipped:
        return released
    rows = [
        {"name": row["name"], "method": row["method"]} if row["name"] in shipped else row
        for row in released["policies"]
    ]
    return released | {"policies": rows}


def broken_names(released):
    now = public_names()
    yield from differences(released, now, 0)
    for name in released.keys() & now.keys():
        for parameter in now[name].keys() - released[name].keys():
            if now[name][parameter]["default"] is None and not parameter.startswith("_"):
                yield f"{name} now requires {parameter}"


def unexpected(found, name):
    """The differences that are not in the list of deliberate ones."""
    patterns = [change.difference for change in CHANGES if re.match(change.observation, name)]
    return [text for text in found if not any(re.match(each, text) for each in patterns)]


def broken_flags(released):
    now = flags()
    return [f"{name} {flag}" for name in released for flag in set(released[name]) - set(now[name])]


@pytest.mark.parametrize(("folder", "name"), CASES, ids=[f"{f.name} {n}" for f, n in CASES])
@pytest.mark.stored
def test_what_was_released_is_observed_again(folder, name, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "copy"))
    released = RELEASES[folder][name]
    if name in ("names", "flags"):
        assert unexpected((broken_names if name == "names" else broken_flags)(released), name) == []
        return
    # Networks compute in single precision, and round differently on different processors.
    tolerance = 1e-5 if name.startswith(("agent", "model", "benchmark")) else 1e-9
    if name in TRAINING_LINES:
        tolerance = float("inf")
    if name.startswith("compare"):
        released = without_retrained_figures(released)
        for module in (policy_set, simple_rules):  # In the releases, default capacities could bind.
            monkeypatch.setattr(module, "unlimited", lambda *_: None)
        if "generalist" not in json.dumps(released):  # All but this newer row must be as it was.
            monkeypatch.setattr(policy_set, "without_generalist", lambda instance: "it is new")
    now = observations()[name]()
    # A scorecard says which version wrote it.
    wrote = f"written by cloudroute-env {folder.name}"
    now = json.loads(re.sub(r"written by cloudroute-env \d+\.\d+\.\d+", wrote, json.dumps(now)))
    if name.endswith("--policies all"):  # A release may know more rules, after those that it had.
        now["policies"] = now["policies"][: len(released["policies"])]
    if name == "instances":  # A release may name more instances, after those that it had.
        now["instances"] = now["instances"][: len(released["instances"])]
    assert unexpected(differences(released, now, tolerance), name) == []


def test_an_unfinished_agent_resumes(tmp_path):
    folder = shutil.copytree(FIRST / "unfinished", tmp_path / "copy")
    before = (folder / "progress.csv").read_text().splitlines()[:-1]
    assert train("ppo", "tiny", out=folder, resume=True, **SMALL).num_timesteps == SMALL["steps"]
    assert (folder / "progress.csv").read_text().splitlines()[: len(before)] == before


def test_a_removed_name_or_a_changed_signature_is_noticed(monkeypatch):
    names = [name for name in cloudroute_baselines.__all__ if name != "solve"]
    monkeypatch.setattr(cloudroute_baselines, "__all__", names)
    monkeypatch.setattr(cloudroute_baselines, "upper_bound", lambda instance, more: 1)
    monkeypatch.setattr(cloudroute_baselines, "optimal_split", lambda source=None: 1)
    assert sorted(unexpected(broken_names(RELEASES[FIRST]["names"]), "names")) == [
        "/cloudroute_baselines.optimal_split/instance is gone",
        "/cloudroute_baselines.solve is gone",
        "cloudroute_baselines.upper_bound now requires more",
    ]


def test_a_removed_flag_is_noticed():
    assert broken_flags({"solve": ["--method", "--dropped"]}) == ["solve --dropped"]


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: change.changelog[:40])
def test_a_deliberate_change_is_in_the_changelog(change):
    assert change.changelog in " ".join((ROOT / "CHANGELOG.md").read_text("utf-8").split())


def test_a_changed_default_is_noticed(monkeypatch):
    monkeypatch.setitem(cloudroute_baselines.compare.__kwdefaults__, "train_share", 0.5)
    for seen in list(RELEASES.values())[1:]:
        (found,) = unexpected(broken_names(seen["names"]), "names")
        assert "train_share" in found


@pytest.mark.parametrize(
    "path", sorted(FIRST.parent.glob("*/*.pickle")), ids=lambda p: p.parent.name + p.stem
)
def test_a_new_pickle_names_no_module_inside_a_package(path):
    again = pickle.dumps(pickle.loads(path.read_bytes()))
    texts = {text for _, text, _ in pickletools.genops(again) if isinstance(text, str)}
    assert "cloudroute_env" in texts
    assert [text for text in texts if re.fullmatch(r"cloudroute_\w+\.[\w.]+", text)] == []
