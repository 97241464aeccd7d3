"""Arguments and options that several commands take."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

InstanceName = Annotated[
    str, Argument(metavar="INSTANCE", help="A name from `cloudroute instances`, or a file.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Seed = Annotated[int, Option(min=0, help="Seed of the random numbers.")]
Ties = Annotated[str, Option(help="Nodes tied for the lowest index: share, first or fastest.")]
Steps = Annotated[int | None, Option(min=1, help="Steps of training; by default 10 million.")]
Recipe = Annotated[
    str, Option(help="tuned; plain, with less use of the model; stock, the library's; or shared.")
]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Override a training setting; may be repeated."),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is already there.")]
Workers = Annotated[int | None, Option(min=1, help="Local processes; by default one per core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Trace = Annotated[Path | None, Option(metavar="LOG", help="Replay this log, with its durations.")]
WorkloadFile = Annotated[Path | None, Option("--workload", help="Take jobs from this workload.")]
Load = Annotated[float | None, Option(help="Set the mean arrival rate to give this load.")]
Refresh = Annotated[
    str | None,
    Option(metavar="TIME", help="Route on stale counts, which are refreshed after this time."),
]
TrainShare = Annotated[
    float,
    Option(min=0, max=1, help="The earlier share of a log, for training; the rest is scored."),
]


def listed(text: str | None) -> list[str]:
    """The different entries of a comma-separated option."""
    return list(dict.fromkeys(filter(None, map(str.strip, (text or "").split(",")))))


def settings(overrides: list[str] | None) -> dict[str, Any]:
    """NAME=VALUE pairs, each value read as JSON where it is that and else as text."""
    result = {}
    for pair in overrides or []:
        name, equals, text = pair.partition("=")
        if not equals:
            raise ValueError(f"--set takes NAME=VALUE, not {pair!r}")
        if name in (
            "steps",
            "recipe",
            "out",
            "agents",
            "instances",
            "seeds",
            "workers",
            "scheduler",
            "progress",
            "refresh",
        ):
            raise ValueError(f"{name} is not a training setting; see --help for its option")
        try:
            result[name] = json.loads(text.lower())
        except ValueError:
            result[name] = text
    return result
