"""The folder of a long job: what it was asked to do, and each result as soon as it is known."""

import json
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from cloudroute_env.support import checks, naming, read_settings, write_atomically

FORMAT_VERSION = 1

Parsed = TypeVar("Parsed")


def stored_settings(folder: Path, kind: str) -> dict[str, Any]:
    with checks.prefix_errors(manifest := folder / f"{kind}.json"):
        stored = read_settings(manifest)
        if not isinstance(stored, dict):
            raise ValueError(f"this is not the record of a {kind}")
        checks.format_version(stored.get("format_version"), FORMAT_VERSION)
    return stored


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
            stored = stored_settings(folder, kind)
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

    def entries(self, checked: Callable[[Any], Parsed]) -> list[Parsed]:
        """The results so far, as `checked` returns them. What it refuses is done again.

        That is no news for a line that a kill cut short. Any other gets a warning.
        """
        entries, wrong = [], []
        lines = self._path.read_bytes().splitlines() if self._path.exists() else []
        for number, line in enumerate(lines, 1):
            try:
                entries.append(checked(json.loads(line)))
            except (json.JSONDecodeError, UnicodeDecodeError):
                if line.rstrip(b", \t").endswith(b"}"):
                    wrong.append(number)
            except (ValueError, TypeError, LookupError, RecursionError):
                wrong.append(number)
        if wrong:
            more = f" and {len(wrong) - 1:,} more" * (len(wrong) > 1)
            warnings.warn(
                f"{self._path}: line {wrong[0]}{more} is not a result, and is left out",
                stacklevel=3,
            )
        return entries

    def add(self, entries: Iterable[Any]) -> None:
        with naming(self._path), self._path.open("a", encoding="utf-8") as journal:
            journal.write("".join(f"\n{json.dumps(entry)}" for entry in entries))
