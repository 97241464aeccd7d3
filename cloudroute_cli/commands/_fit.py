"""`cloudroute fit`"""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cloudroute_cli.terminal import options, print_json, reads_a_log, say
from cloudroute_env.support import as_flags, check_output, write_time
from cloudroute_env.workloads.logs import Fit, fit_log, write_starting_point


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
    size = out and write_starting_point(result, out, overwrite)
    if as_json:
        print_json(result.to_dict())
        return
    say(f"{result.requests:,} requests over {result.seconds:,.1f} s, in {result.reading['format']}")
    for line in [*result.choices(), *_figures(result), *result.notes, *result.verdict()]:
        say(line)
    if out:
        say(f"Wrote {out}, with {size}. Put in your own nodes, deadline and cost, and then run:")
        say(f"  cloudroute compare {shlex.quote(str(out))} {as_flags({'trace': path} | reading)}")


def _figures(result: Fit) -> list[str]:
    mean = write_time(1 / result.service_rate) if result.service_rate else None
    meanings = {
        "arrival_rate": "per second",
        "burstiness": "squared coefficient of variation of the gaps; 1 for Poisson",
        "dispersion": "variance over mean of arrivals per window; 1 for Poisson",
        "service_rate": f"per second, which is a mean duration of {mean}",
        "service_variability": "squared coefficient of variation; 1 for exponential",
    }
    figures = {name: getattr(result, name) for name in meanings}
    return [f"{n:<20}{x:>9.5g}  {meanings[n]}" for n, x in figures.items() if x is not None]
