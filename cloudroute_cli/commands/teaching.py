"""`cloudroute lab`, `cloudroute course write` and `cloudroute course grade`"""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cloudroute_baselines.selection.learned import LOADING_SECONDS
from cloudroute_cli.terminal import options
from cloudroute_cli.terminal.output import print_json, say
from cloudroute_env.model.files import load_instance
from cloudroute_env.support import check_output, check_page, task, write_atomically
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


def write(
    out: Annotated[Path, Option(metavar="DIR", help="The folder of the course.")],
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write five assignments, with their solutions apart."""
    with task("writing the course", LOADING_SECONDS):
        from cloudroute_teaching.course.files import write_course
        from cloudroute_teaching.course.tasks import ASSIGNMENTS

        secret = write_course(out, overwrite)
    if as_json:
        print_json({"out": str(out), "assignments": list(ASSIGNMENTS)})
        return
    say(f"Wrote {', '.join(ASSIGNMENTS)}.")
    say(f"Give each student a folder from {out / 'handouts'}.")
    say(f"Keep {out / 'solutions'} and your secret in {secret} to yourself.")


def grade(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="What the student handed in.")],
    student: Annotated[str, Option(metavar="ID", help="It decides the student's system.")],
    course: Annotated[
        Path | None,
        Option(
            metavar="DIR", help="The course's folder; by default one above FOLDER, or this one."
        ),
    ] = None,
    assignment: Annotated[
        str | None, Option(metavar="NAME", help="Its name or number; by default the files tell.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="For Gradescope; by default results.json, or none with --json."
        ),
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Mark a submission. This runs the student's code with your rights."""
    if out := out or (None if as_json else Path("results.json")):
        check_output(out, overwrite)
    with task("loading the course", LOADING_SECONDS):
        from cloudroute_teaching.course.files import find_secret
        from cloudroute_teaching.course.grading import grade as mark
    results = mark(folder, student, find_secret(course, folder), assignment)
    if out:
        write_atomically(out, json.dumps(results, indent=1) + "\n", overwrite=overwrite)
    if as_json:
        print_json(results)
        return
    say(results["output"])
    for test in results["tests"]:
        say(f"{test['name']}: {test['score']:g} of {test['max_score']}")
        for line in test["output"].splitlines():
            say(f"  {line}")
    most = sum(test["max_score"] for test in results["tests"])
    say(f"{student} has {results['score']:g} of {most} points. Wrote {out}")
