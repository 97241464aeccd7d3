"""`cloudroute scorecard`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from cloudroute_baselines.comparison import LOADING_SECONDS
from cloudroute_cli.terminal import options, print_json, print_table, report_failures, say
from cloudroute_env.support import check_output, task

if TYPE_CHECKING:
    from cloudroute_training import Scorecard


def scorecard(
    folders: Annotated[
        list[Path] | None,
        Argument(
            help="Folders of `cloudroute benchmark`. Without any, only the entries are shown."
        ),
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Also write an HTML page.")] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Put your agents beside the entries, on each track that they ran."""
    if out:
        check_output(out, overwrite)
    with task("loading the entries", LOADING_SECONDS):
        from cloudroute_training import load_scorecard  # Only here, as torch is slow to load.

    card = load_scorecard(*folders or ())
    if out:
        card.save_html(out, overwrite=overwrite)
    show_scorecard(
        card, as_json, f"Wrote {out}" if out else "Add --out FILE for a page with curves."
    )


def show_scorecard(card: "Scorecard", as_json: bool, closing: str) -> None:
    report_failures(card.failures)
    if as_json:
        print_json(card.to_dict())
    else:
        for heading, table, conclusion in card._sections():
            say(heading)
            print_table(*table)
            say(conclusion)
            say()
        say("Figures are medians over the seeds, with an interval for each in brackets.")
        say(closing)
    if card.failures:
        raise typer.Exit(1)
