"""The folder of a long job: what it was asked to do, and each result as soon as it is known."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cloudroute_env.support import checks, read_settings, write_atomically

FORMAT_VERSION = 1


class Journal:
    """Opens `folder` for the job `kind`, or refuses if it holds the results of other `settings`.

    `<kind>.json` has the settings and `<kind>-journal.jsonl` a line per result.
    """

    def __init__(
        self, folder: Path, kind: str, settings: dict[str, Any], outputs: list[str]
    ) -> None:
        manifest, self._path = folder / f"{kind}.json", folder / f"{kind}-journal.jsonl"
        settings = json.loads(json.dumps(settings))
        if manifest.exists():
            with checks.prefix_errors(manifest):
                stored = read_settings(manifest)
                if not isinstance(stored, dict):
                    raise ValueError(f"this is not the record of a {kind}")
                checks.format_version(stored.get("format_version"), FORMAT_VERSION)
            for key, value in settings.items():
                if stored.get(key) != value:
                    raise ValueError(
                        f"{folder} holds a {kind} with another choice of {key}; "
                        f"resume it with the one in {manifest.name}, or name a new folder"
                    )
            return
        for path in (self._path, *(folder / name for name in outputs)):
            if path.exists():
                raise FileExistsError(f"{path} exists and belongs to no {kind}; name a new folder")
        record = {"format_version": FORMAT_VERSION, **settings}
        write_atomically(manifest, json.dumps(record, indent=1) + "\n")

    def entries(self) -> list[Any]:
        """The results so far. A line that a kill cut short is left out, and so is done again."""
        entries = []
        for line in self._path.read_bytes().splitlines() if self._path.exists() else []:
            try:
                entries.append(json.loads(line))
            except ValueError:
                continue
        return entries

    def add(self, entries: Iterable[Any]) -> None:
        with self._path.open("a", encoding="utf-8") as journal:
            journal.write("".join(f"\n{json.dumps(entry)}" for entry in entries))
