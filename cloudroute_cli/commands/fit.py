"""`cloudroute fit`"""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cloudroute_cli.terminal import options
from cloudroute_cli.terminal.options import reads_a_log
from cloudroute_cli.terminal.output import print_json, print_table, say
from cloudroute_env.logs.fit import Fit, fit_log, write_starting_point
from cloudroute_env.support import as_flags, check_output, write_time


@reads_a_log
def fit(
    path: Annotated[Path, Argument(metavar="LOG", help="A log of requests, or a table of counts.")],
    reading: dict[str, Any],
    out: Annotated[Path | None, Option(help="Write an instance file to start from.")] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Measure a request log, and say how far it is from the model."""
    if out:
        check_output(out, overwrite)
        if out.exists() and path.exists() and out.samefile(path):
            raise ValueError(f"{out} is the log itself; choose another name for the instance")
    result = fit_log(path, reading)
    size = out and write_starting_point(result, reading, out, overwrite)
    if as_json:
        print_json(result.to_dict())
        return
    say(f"{result.requests:,} requests over {result.seconds:,.1f} s, in {result.reading['format']}")
    for line in [*result.choices(), "The log begins as follows."]:
        say(line)
    header = [name.replace("_", " ") for name in result.first_rows[0]]
    print_table(header, [list(map(_cell, row.values())) for row in result.first_rows], 0)
    for line in ["", *_figures(result), *result.notes, *result.verdict()]:
        say(line)
    if out:
        say(f"Wrote {out}, with {size}. Put in your own nodes, deadline and cost, and then run:")
        say(f"  cloudroute compare {shlex.quote(str(out))} {as_flags({'trace': path})}")


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4g} s" if 1 <= value < 3600 else write_time(value)
    return "-" if value is None else str(value)


def _figures(result: Fit) -> list[str]:
    mean = write_time(1 / result.service_rate) if result.service_rate else None
    patience = write_time(1 / result.abandonment_rate) if result.abandonment_rate else None
    share = result.open_seconds / result.seconds
    meanings = {
        "arrival_rate": "per second",
        "open_arrival_rate": f"per second in the open hours, which are {share:.0%} of the time",
        "burstiness": "squared coefficient of variation of the gaps; 1 for Poisson",
        "dispersion": "variance over mean of arrivals per window; 1 for Poisson",
        "service_rate": f"per second, which is a mean duration of {mean}",
        "service_variability": "squared coefficient of variation; 1 for exponential",
        "abandonment_rate": f"per second, which is a mean patience of {patience}",
    }
    if result.open_arrival_rate == result.arrival_rate:
        del meanings["open_arrival_rate"]
    figures = {name: getattr(result, name) for name in meanings}
    return [f"{n:<20}{x:>9.5g}  {meanings[n]}" for n, x in figures.items() if x is not None]
