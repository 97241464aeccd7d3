"""`cloudroute fit`"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cloudroute_cli.terminal import options, print_json, say
from cloudroute_env.model import save_instance
from cloudroute_env.support import check_output
from cloudroute_env.workloads.logs import Fit, fit_log


def fit(
    path: Annotated[Path, Argument(metavar="LOG", help="A CSV or JSON Lines file.")],
    time_column: options.TimeColumn = None,
    time_unit: options.TimeUnit = None,
    day_first: options.DayFirst = None,
    duration_column: Annotated[str | None, Option(help="The column of service times.")] = None,
    duration_unit: Annotated[str | None, Option(help="Their unit, as for --time-unit.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark, where it is unclear.")] = None,
    encoding: Annotated[str | None, Option(help="Where it is not Unicode or Windows-1252.")] = None,
    out: Annotated[Path | None, Option(help="Write an instance file to start from.")] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Measure a request log, and say how far it is from the model."""
    if out:
        check_output(out, overwrite)
    log, result = fit_log(
        path,
        duration_column,
        duration_unit,
        time_column=time_column,
        time_unit=time_unit,
        day_first=day_first,
        decimal=decimal,
        encoding=encoding,
    )
    if out:
        save_instance(result.instance(out.stem), out, overwrite=overwrite)
    if as_json:
        read = {
            "time_column": log.time_column,
            "bad_rows": log.bad_rows,
            "bad_lines": log.bad_lines,
        }
        print_json(asdict(result) | read | {"verdict": " ".join(result.verdict())})
        return
    say(f"{result.requests:,} requests over {result.seconds:,.1f} s, from {log.time_column}")
    for line in [*_figures(result), *result.notes, *result.verdict()]:
        say(line)
    if out:
        say(f"Wrote {out}. Its nodes, deadline and cost are placeholders: put in your own.")


def _figures(result: Fit) -> list[str]:
    meanings = {
        "arrival_rate": "per second",
        "burstiness": "squared coefficient of variation of the gaps; 1 for Poisson",
        "dispersion": "variance over mean of arrivals per window; 1 for Poisson",
        "service_rate": "per second",
        "service_variability": "squared coefficient of variation; 1 for exponential",
    }
    figures = {name: getattr(result, name) for name in meanings}
    return [f"{n:<20}{x:>9.5g}  {meanings[n]}" for n, x in figures.items() if x is not None]
