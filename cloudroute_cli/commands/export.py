"""`cloudroute export`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cloudroute_baselines.selection.learned import LOADING_SECONDS
from cloudroute_cli.terminal import options
from cloudroute_cli.terminal.options import reads_a_log
from cloudroute_cli.terminal.output import print_json, say
from cloudroute_env.support import task


@reads_a_log
def export(
    policy: Annotated[
        str, Argument(metavar="POLICY", help="A name such as pi, optimal or ppo, or a saved agent.")
    ],
    source: options.InstanceName,
    out: Annotated[
        Path, Option(metavar="FILE", help="A .json or .csv table, or an .onnx network.")
    ],
    ties: options.Ties = "share",
    load: options.Load = None,
    trace: Annotated[
        Path | None, Option(metavar="LOG", help="Leave room for this log's bursts.")
    ] = None,
    workload: Annotated[Path | None, Option(help="Leave room for this workload's bursts.")] = None,
    refresh: options.Refresh = None,
    *,
    reading: dict[str, Any],
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write a policy as a file that a router can use without this package."""
    with task(f"exporting {policy}", LOADING_SECONDS):
        from cloudroute_training import export_policy  # Only here, as torch is slow to load.

        traffic: dict[str, Any] = {"load": load, "trace": trace, "workload": workload}
        traffic |= {"refresh": refresh} | reading
        export_policy(policy, source, out, ties=ties, overwrite=overwrite, **traffic)
    if as_json:
        print_json({"policy": policy, "instance": source, "out": str(out)})
    else:
        say(f"Wrote {out}")
