"""`cloudroute export`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cloudroute_baselines.comparison import LOADING_SECONDS
from cloudroute_cli.terminal import options, print_json, say
from cloudroute_env.support import task


def export(
    policy: Annotated[
        str, Argument(metavar="POLICY", help="A name such as pi, optimal or ppo, or a saved agent.")
    ],
    source: options.InstanceName,
    out: Annotated[
        Path, Option(metavar="FILE", help="A .json or .csv table, or an .onnx network.")
    ],
    ties: options.Ties = "share",
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write a policy as a file that a router can use without this package."""
    with task(f"exporting {policy}", LOADING_SECONDS):
        from cloudroute_training import export_policy  # Only here, as torch is slow to load.

        export_policy(policy, source, out, ties=ties, overwrite=overwrite)
    if as_json:
        print_json({"policy": policy, "instance": source, "out": str(out)})
    else:
        say(f"Wrote {out}")
