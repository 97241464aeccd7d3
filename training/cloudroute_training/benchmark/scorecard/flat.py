"""A scorecard as one table for a spreadsheet or a program, with its figures in full."""

from collections.abc import Iterable
from typing import Any

from cloudroute_env.support import csv_text
from cloudroute_training.benchmark.tracks import TRACKS

from .scores import OverallScore
from .sections import origin
from .standings import Standing


def fields_of(row: OverallScore | Standing) -> dict[str, Any]:
    return {key: value for key, value in vars(row).items() if key != "runs"}


def _cells(row: OverallScore | Standing) -> dict[str, Any]:
    cells = {}
    for key, value in fields_of(row).items():
        if key.endswith("interval"):
            cells[key.replace("interval", "low")], cells[key.replace("interval", "high")] = value
        elif key == "families":
            cells |= value
        elif key == "regret":
            cells |= {f"regret_{steps}": figures[0] for steps, figures in value.items()}
        else:
            cells[key] = " ".join(map(str, value)) if isinstance(value, list) else value
    command, versions = map("; ".join, origin(row.runs))
    about = {"protocol": TRACKS[row.track].version, "command": command, "versions": versions}
    return cells | about


def flat_table(rows: Iterable[OverallScore | Standing]) -> str:
    records = list(map(_cells, rows))
    header = list(dict.fromkeys(key for record in records for key in record))
    return csv_text([header, *(map(record.get, header) for record in records)])
