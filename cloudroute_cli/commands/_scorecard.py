"""`cloudroute scorecard`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from cloudroute_baselines.comparison import LOADING_SECONDS
from cloudroute_cli.terminal import options, print_json, say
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
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Also write it as .html, .pdf, .tex or .csv.")
    ] = None,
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
        card.save(out, overwrite=overwrite)
    advice = "Add --out FILE for figures and tables in HTML, PDF, LaTeX or CSV."
    show_scorecard(card, as_json, f"Wrote {out}" if out else advice)


def show_scorecard(card: "Scorecard", as_json: bool, closing: str) -> None:
    if as_json:
        print_json(card.to_dict())
        return
    for line in str(card).splitlines():
        say(line.rstrip())
    say()
    if card.tables:
        say(
            "A problem's figures are medians over the seeds, with an interval for each in brackets."
        )
    say(closing)
