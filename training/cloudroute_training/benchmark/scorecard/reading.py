"""Runs from a benchmark's folder, and from the entries' files: one for each agent on a track."""

import json
from functools import cache
from pathlib import Path

from cloudroute_env.model.files import load_instance
from cloudroute_env.support import checks, read_settings, stored_settings
from cloudroute_training.benchmark.protocol.folder import ORIGIN, RunResult, checked_run, grouped
from cloudroute_training.benchmark.protocol.track import RunSpec, Track, execute
from cloudroute_training.benchmark.tracks import TRACKS

FORMAT_VERSION = 1
ENTRIES = Path(__file__).parents[1] / "entries"
POLICIES_FILE = "policies.json"
_COMMON = (*ORIGIN, "protocol", "first")


def _track_of(stored: RunResult) -> Track:
    """Refuse runs whose rules this release does not know."""
    track = TRACKS[checks.choice("track", stored.get("track"), TRACKS)]
    if stored.get("protocol") not in range(1, track.version + 1):
        raise ValueError(
            f"these runs follow version {stored.get('protocol')} of the {track.name} track, and "
            f"this release has version {track.version}"
        )
    return track


def _shortened(track: Track, run: RunResult, about: RunResult) -> RunResult:
    """Without what the file says of all runs. A landmark's curve is a line, so its end will do."""
    curve = run["regret"][-1:] if track.is_scored and run["is_policy"] else run["regret"]
    own = {key: value for key, value in run.items() if about.get(key, ...) != value}
    return own | {"regret": [[n, float(f"{x:.5g}")] for n, x in curve]}


def entry_text(track: Track, description: str, runs: list[RunResult]) -> str:
    """The content of an entry's file, with a line for each run."""
    about = {"format_version": FORMAT_VERSION, "track": track.name}
    about |= {key: runs[0][key] for key in _COMMON if key in runs[0]}
    lines = ",\n".join(json.dumps(_shortened(track, run, about)) for run in runs)
    return f'{json.dumps(about | {"description": description})[:-1]}, "runs": [\n{lines}\n]}}\n'


@cache
def _entry(path: Path, written: int) -> tuple[list[RunResult], str]:
    """Its runs and its description. It is read again if it was `written` at another time."""
    with checks.prefix_errors(path):
        stored = read_settings(path)
        checks.format_version(stored["format_version"], FORMAT_VERSION)
        _track_of(stored)
        common = {key: stored[key] for key in _COMMON if key in stored}
        return [checked_run(common | run) for run in stored["runs"]], stored["description"]


def entries_of(track: Track) -> tuple[list[RunResult], dict[str, str]]:
    """All runs, and the description of each agent. Those on tuning problems have a subfolder."""
    paths = sorted((ENTRIES / track.name).rglob("*.json"))
    found = {path: _entry(path, path.stat().st_mtime_ns) for path in paths}
    descriptions = {p.stem: text for p, (_, text) in found.items() if p.name != POLICIES_FILE}
    runs = (run for runs, _ in found.values() for run in runs)
    return [run.copy() for run in runs if run["protocol"] == track.version], descriptions


def folder_runs(path: Path) -> tuple[Track, list[RunResult]]:
    """The track of a folder, and its runs. Policies that it does not keep are scored here."""
    kinds = [t.folder for t in TRACKS.values() if (path / f"{t.folder.kind}.json").is_file()]
    if not kinds:
        raise FileNotFoundError(f"{path} is no folder that `cloudroute benchmark` has written")
    stored = {**stored_settings(path, kinds[-1].kind), **kinds[-1].implied}
    with checks.prefix_errors(path):
        track = _track_of(stored)
    runs = track.folder(path, {}).for_scorecard()
    for own in () if track.folder.keeps_policies else grouped(runs, "problem").values():
        if "error" in own[0]:  # No run on this problem has finished.
            continue
        (problem,) = track.problems(load_instance(own[0]["parameters"]), {})
        policies = [
            execute(track, RunSpec(name, problem, 0, 0)) for name in track.policies(problem)
        ]
        runs += [
            policy | {k: run[k] for k in ("seed", "protocol")} for run in own for policy in policies
        ]
    return track, runs
