"""`cloudroute pretrain`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from cloudroute_baselines.selection.learned import LOADING_SECONDS
from cloudroute_cli.terminal import options
from cloudroute_cli.terminal.output import print_json, say
from cloudroute_env.support import task


def pretrain(
    out: Annotated[Path, Option(metavar="FILE", help="The weights' file.")] = Path(
        "generalist.npz"
    ),
    seed: options.Seed = 0,
    problems: Annotated[int | None, Option(min=1, help="How many the oracle labels.")] = None,
    steps: Annotated[int | None, Option(min=1, help="The number of gradient steps.")] = None,
    workers: options.Workers = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Train the generalist, the one network for all systems, again."""
    with task("loading PyTorch", LOADING_SECONDS):
        from cloudroute_training import pretrain as run_training
    sizes = {name: size for name, size in {"problems": problems, "steps": steps}.items() if size}
    run_training(out, seed, workers=workers, overwrite=overwrite, **sizes)
    if as_json:
        print_json({"seed": seed, "out": str(out)})
    else:
        say(f"Wrote {out}. Give it to `cloudroute compare` with --agent.")
