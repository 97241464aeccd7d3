"""The entries that come with the package: a JSON file for each agent on each track."""

import json
from pathlib import Path

from cloudroute_env.support import checks, read_settings
from cloudroute_training.benchmark import Entry
from cloudroute_training.protocols import TRACKS

from ._runs import checked_run, require_protocol

FORMAT_VERSION = 1
ENTRIES = Path(__file__).parents[1] / "entries"
POLICIES_FILE = "policies.json"


def entry_text(track: str, description: str, runs: list[Entry]) -> str:
    """The content of an entry's file, with a line for each run."""
    about = {"format_version": FORMAT_VERSION, "track": track, "protocol": TRACKS[track].version}
    short = [run | {"regret": [[n, float(f"{x:.5g}")] for n, x in run["regret"]]} for run in runs]
    lines = ",\n".join(map(json.dumps, short))
    return f'{json.dumps(about | {"description": description})[:-1]}, "runs": [\n{lines}\n]}}\n'


def entries_of(track: str) -> tuple[list[Entry], dict[str, str]]:
    """All runs, and the description of each agent."""
    runs: list[Entry] = []
    descriptions = {}
    for path in sorted((ENTRIES / track).glob("*.json")):
        with checks.prefix_errors(path):
            stored = read_settings(path)
            checks.format_version(stored["format_version"], FORMAT_VERSION)
            require_protocol(stored)
            runs += map(checked_run, stored["runs"])
        if path.name != POLICIES_FILE:
            descriptions[path.stem] = stored["description"]
    return runs, descriptions
