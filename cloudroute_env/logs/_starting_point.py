"""An instance file for a log, written so that a person can go on to edit it."""

import json
import math
import tomllib
from pathlib import Path

from cloudroute_env.model import load_instance
from cloudroute_env.support import SECONDS, checks, printable, rounded, write_atomically, write_time

from ._fit import Fit

_HIGHEST_LOAD = 0.9
_BUSY_SERVERS = 10  # On average, where the log does not say how long a job takes.
_PATIENCE = 10  # In service times.


def _write_rate(per_second: float) -> str:
    unit = next((unit for unit in ("s", "min", "h") if per_second * SECONDS[unit] >= 1), "d")
    return f"{rounded(per_second * SECONDS[unit], 4)}/{unit}"


def _text(fit: Fit, name: str) -> tuple[str, str]:
    """The file in TOML, and a sentence about its nodes."""
    if fit.service_rate:
        time, origin = 1 / fit.service_rate, "The mean duration in the log."
    else:
        time = float(rounded(_BUSY_SERVERS / fit.open_arrival_rate, 1))
        origin = "A guess, as the log gives no mean duration."
    # Jobs that outlast an open spell are served in the closed hours too.
    is_open_only = fit.open_seconds < fit.seconds and time < fit.open_seconds / fit.open_spells
    rate, hours = (
        (fit.open_arrival_rate, " in its open hours") if is_open_only else (fit.arrival_rate, "")
    )
    patience, basis = write_time(_PATIENCE * time, 1), "A guess."
    if fit.abandonment_rate:
        patience = write_time(1 / fit.abandonment_rate)
        basis = "The time waited by all requests in the log, divided by the number who gave up."
    busy = rate * time
    servers = math.ceil(busy / _HIGHEST_LOAD - 1e-9) or 1
    small = (servers + 1) // 3
    pools = {"small": small, "large": servers - small} if small else {"only": 1}
    size = (
        f"{servers:,} server{'s' * (servers > 1)} at a load of {rounded(busy / servers, 2)}{hours}"
    )
    setting = "open_hours = true\n" * is_open_only
    text = f"""\
# A system for the {fit.requests:,} requests of a log.
# Put in your own figures wherever a comment says "A guess".
format_version = {4 if is_open_only else 1}
name = {json.dumps(printable(name), ensure_ascii=False)}

# The mean rate of the log{hours}. A replay is sped up or slowed down to this rate.
arrival_rate = "{_write_rate(rate)}"
{setting}# {basis}
# It is the mean of an exponential time until a job's deadline, after which the job is refunded.
# For a fixed timeout, use a workload with deadlines = "deterministic".
patience = "{patience}"
# A guess. With "dbs" a job must begin its service by the deadline, and with "des" end it.
deadline = "dbs"
# A guess. What it costs to outsource a job, as a share of the job's price.
outsourcing_cost = 0.2

# A guess: {size}.
# The load is the share of the time that they would be busy if they took every job.
# Each node is a queue in front of its own servers.
"""
    nodes = (
        f'[[nodes]]\nname = "{pool}"\nservers = {count}\n'
        f'service_time = "{write_time(time)}"  # {origin}\n'
        for pool, count in pools.items()
    )
    return text + "\n".join(nodes), size


def write_starting_point(fit: Fit, path: Path, overwrite: bool) -> str:
    """Write the file, which has no comments if it is JSON. Return the system's size in words."""
    text, size = _text(fit, path.stem)
    fields = tomllib.loads(text)
    with checks.prefix_errors("no instance can carry this log"):
        load_instance(fields)
    is_json = path.suffix.lower() == ".json"
    write_atomically(
        path, json.dumps(fields, indent=2) + "\n" if is_json else text, overwrite=overwrite
    )
    return size
