"""`cloudroute dataset`"""

import signal
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from cloudroute_baselines.offline.datasets import BEHAVIOURS, DATASET_STEPS, write_datasets
from cloudroute_cli.terminal import options
from cloudroute_cli.terminal.output import print_json, print_table, say
from cloudroute_env.support import raising_on


# During that exit, an unfinished dataset is removed.
@raising_on(signal.SIGTERM, partial(SystemExit, 128 + signal.SIGTERM))
def dataset(
    source: options.InstanceName,
    behaviours: Annotated[str, Option(help="These, or any policy such as pi.")] = ",".join(
        BEHAVIOURS
    ),
    steps: Annotated[int, Option(min=1, help="The jobs in each dataset.")] = DATASET_STEPS,
    episode_steps: Annotated[int, Option(min=1, help="The jobs in each episode.")] = 1000,
    reward: Annotated[str, Option(help="expected or realized.")] = "expected",
    discount: Annotated[float, Option(help="That of the exact discounted returns.")] = 0.99,
    seed: options.Seed = 0,
    version: Annotated[int, Option(min=0, help="The number at the end of each dataset's id.")] = 0,
    out: Annotated[
        Path | None, Option(help="The folder of all datasets; by default Minari's own.")
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write Minari datasets for offline learning, with exact values."""
    written = write_datasets(
        source,
        options.listed(behaviours),
        steps,
        seed,
        episode_steps=episode_steps,
        reward=reward,
        discount=discount,
        version=version,
        out=out,
        overwrite=overwrite,
    )
    rows = [
        {"id": each.id, "steps": int(each.total_steps), "path": str(each.storage.data_path.parent)}
        | each.storage.metadata["behaviour"]
        for each in written
    ]
    if as_json:
        print_json({"datasets": rows, "targets": written[0].storage.metadata["targets"]})
        return
    print_table(
        ["dataset", "steps", "profit", "gap %", f"return at γ = {discount:g}"],
        (
            [
                r["id"],
                f"{r['steps']:,}",
                f"{r['profit']:.6f}",
                f"{r['gap_percent']:.4f}",
                f"{r['discounted_return']:.4f}",
            ]
            for r in rows
        ),
    )
    say("The figures are those of the behaviour policies, and are exact.")
    where = f", after setting MINARI_DATASETS_PATH to {out}" if out else ""
    say(f"Load one with minari.load_dataset({rows[0]['id']!r}){where}.")
