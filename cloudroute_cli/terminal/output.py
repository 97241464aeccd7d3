"""Results on standard output, notes on standard error. Users' text is never markup."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from cloudroute_env.support import printable, write_table


def say(text: str = "") -> None:
    print(printable(text))


def note(text: str) -> None:
    print(printable(text), file=sys.stderr)


def report_failures(failures: Iterable[dict[str, Any]]) -> None:
    for failure in failures:
        note("failed: " + ", ".join(f"{key} {value}" for key, value in failure.items()))


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, indent=1, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> None:
    write_table(sys.stdout, header, rows, labels)
