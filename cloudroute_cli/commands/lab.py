"""`cloudroute lab`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cloudroute_cli.terminal import options
from cloudroute_cli.terminal.output import print_json, say
from cloudroute_env.model.files import load_instance
from cloudroute_env.support import check_page, write_atomically
from cloudroute_teaching.lab.page import lab_page


def lab(
    source: Annotated[
        str | None, Argument(metavar="[INSTANCE]", help="A system of two nodes to start from.")
    ] = None,
    out: Annotated[Path, Option(metavar="FILE", help="The page to write.")] = Path("lab.html"),
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write the lab: one page on which to solve, paint and learn policies in a browser."""
    check_page(out, overwrite)
    page = lab_page(None if source is None else load_instance(source))
    write_atomically(out, page, overwrite=overwrite)
    if as_json:
        print_json({"out": str(out)})
    else:
        say(f"Wrote {out}. Open it in a browser; it needs no network.")
