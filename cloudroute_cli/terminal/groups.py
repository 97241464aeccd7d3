"""Options that several commands take as a group, and receive as one dict."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option
from typer.core import TyperCommand

_Command = Callable[..., None]
_LOG_OPTIONS = "Options for reading a log"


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
