"""Arguments and options that several commands take, alone or as a group."""

import functools
import inspect
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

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
    Option("--set", metavar="NAME=VALUE", help="Pass a setting to the agent; may be repeated."),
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
_Command = Callable[..., None]
_LOG_OPTIONS = "Options for reading a log"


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
        result[name] = text
        for spelling in (text.lower(), text):  # Python's True will do, and a text keeps its case.
            with suppress(ValueError):
                result[name] = json.loads(spelling)
    return result


class GroupedHelp(TyperCommand):
    """Typer heeds an option's group only in its boxed help, which a pipe cannot read well."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                group = getattr(parameter, "rich_help_panel", None) or usual
                sections.setdefault(group, []).append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


def _option(name: str, kind: Any, text: str, *flags: str, **more: Any) -> inspect.Parameter:
    annotation = Annotated[
        kind | None, Option(*flags, help=text, rich_help_panel=_LOG_OPTIONS, **more)
    ]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


_READING = [
    _option("time_column", str, "The log's column of arrival times, or two: DATE+CLOCK."),
    _option("time_unit", str, "The unit of numeric times: s, ms, us, ns, min, h or d."),
    _option("time_format", str, 'How the times are written, as in "%d%m%Y %H%M".'),
    _option("time_zone", str, "The zone of local times, such as Europe/Berlin."),
    _option("time_is", str, "Whether a time is the start of its request, or the end."),
    _option(
        "day_first", bool, "How to read a date such as 01/02/2024.", "--day-first/--month-first"
    ),
    _option(
        "year_first", bool, "Read a date such as 24-02-01 with the year first.", "--year-first"
    ),
    _option("duration_column", str, "The log's column of service times, or two: START..END."),
    _option(
        "duration_unit", str, "The unit of the durations, as for --time-unit, or mm:ss or hh:mm."
    ),
    _option(
        "durations",
        bool,
        "Whether to use the log's durations; by default yes.",
        "--durations/--no-durations",
    ),
    _option("duration_is", str, "Whether the duration in a row of counts is their mean or total."),
    _option("outliers", str, "Whether to keep or drop a row with most of the work or the span."),
    _option("each_row", str, "What a row of the log is: request, event, count, rate or total."),
    _option("count_column", str, "The column with the requests in each interval."),
    _option(
        "interval", str, 'The length of an interval, such as "5 min", or the precision of times.'
    ),
    _option(
        "where",
        list[str],
        "Keep only such rows; also with != and a,b; may be repeated.",
        metavar="COLUMN=VALUE",
    ),
    _option("id_column", str, "What identifies a request that has a row for each event."),
    _option("gave_up", list[str], "The rows that left unserved, or none.", metavar="COLUMN=VALUE"),
    _option("wait_column", str, "The log's column of waiting times, or two: START..END."),
    _option("wait_unit", str, "The unit of the waits, as for --duration-unit."),
    _option("sheet", str, "The sheet of a workbook, or the list in a JSON document."),
    _option("decimal", str, "The decimal mark, where it is unclear."),
    _option("encoding", str, "The text encoding, if it is not Unicode or Windows-1252."),
]


def reads_a_log(command: _Command) -> _Command:
    """Put the options of `read_log` in the place of the command's parameter `reading`."""

    @functools.wraps(command)
    def with_reading(**arguments: Any) -> None:
        values = {option.name: arguments.pop(option.name) for option in _READING}
        command(**arguments, reading={k: v for k, v in values.items() if v not in (None, [])})

    parameters = [
        each.replace(kind=each.KEYWORD_ONLY)
        for own in inspect.signature(command).parameters.values()
        for each in (_READING if own.name == "reading" else [own])
    ]
    with_reading.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_reading.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_reading
