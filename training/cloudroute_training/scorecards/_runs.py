"""Runs in one form, whether they come from the folder of a track or of the standard benchmark.

A run is a dict. Its `budget` is the number of steps that it was allowed, and `is_policy` marks a
policy that learns nothing and is told the true rates.
"""

from pathlib import Path
from typing import Any

from cloudroute_baselines.comparison import choose_traffic, index_rivals, usual_policies
from cloudroute_baselines.experiments import Journal, stored_settings
from cloudroute_env.model import load_instance
from cloudroute_env.support import checks
from cloudroute_training.benchmark import Entry, checked_entry
from cloudroute_training.protocols import BEHAVIOUR, TRACKS, Problem, attempt, fingerprint

TRACK_JOURNAL = "track"


def policies_for(problem: Problem) -> list[str]:
    traffic = choose_traffic(problem.instance, refresh=problem.refresh)
    if problem.refresh is not None:
        return usual_policies(traffic, optimal=False)
    return index_rivals(traffic) + [BEHAVIOUR] * bool(problem.behaviour)


def checked_run(run: Any) -> Entry:
    if not all(isinstance(run[key], str) for key in ("agent", "problem", "fingerprint")):
        raise ValueError("the agent and the problem must have names")
    for key in ("profit", "gap_percent", "gap_ci95", "seconds"):
        checks.number(key, run[key])
    checks.choice("method", run["method"], ("exact", "estimated"))
    curve = [[checks.whole("steps", n, 1), checks.number("regret", x)] for n, x in run["regret"]]
    wholes = {key: checks.whole(key, run[key]) for key in ("seed", "steps", "budget")}
    return run | wholes | {"regret": curve, "is_policy": bool(run["is_policy"])}


def require_protocol(stored: Entry) -> str:
    """The name of the track, if the runs followed today's rules."""
    track = checks.choice("track", stored.get("track"), TRACKS)
    if stored.get("protocol") != TRACKS[track].version:
        raise ValueError(
            f"these runs follow version {stored.get('protocol')} of the {track} track, and this "
            f"release has version {TRACKS[track].version}"
        )
    return track


def folder_runs(folder: Path) -> tuple[str, list[Entry]]:
    """The track of a folder, and its runs."""
    if (folder / f"{TRACK_JOURNAL}.json").is_file():
        stored = stored_settings(folder, TRACK_JOURNAL)
        with checks.prefix_errors(folder):
            track = require_protocol(stored)
        return track, Journal(folder, TRACK_JOURNAL, {}, []).entries(checked_run)
    if (folder / "benchmark.json").is_file():
        return "standard", _standard_runs(folder)
    raise FileNotFoundError(f"{folder} is no folder that `cloudroute benchmark` has written")


def _standard_runs(folder: Path) -> list[Entry]:
    """That journal has no policies, so they are scored here."""
    runs, policies = [], {}
    for entry in Journal(folder, "benchmark", {}, []).entries(checked_entry):
        problem = Problem("standard", load_instance(entry["parameters"]))
        steps = entry["steps"] if isinstance(entry["steps"], int) else 0
        own: Entry = {
            "problem": problem.name,
            "fingerprint": fingerprint(problem.instance),
            "regret": [],
        }
        own |= {"steps": steps, "budget": steps, "is_policy": False}
        kept = ("agent", "seed", "profit", "gap_percent", "method", "gap_ci95", "seconds")
        runs.append({key: entry[key] for key in kept} | own)
        if problem.name not in policies:
            policies[problem.name] = [
                attempt(problem, name, name, 0, 0) for name in policies_for(problem)
            ]
        runs += [run | {"seed": entry["seed"]} for run in policies[problem.name]]
    return runs
