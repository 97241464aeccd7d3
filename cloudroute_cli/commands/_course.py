"""`cloudroute course write` and `cloudroute course grade`"""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cloudroute_baselines.selection import LOADING_SECONDS
from cloudroute_cli.terminal import options, print_json, say
from cloudroute_env.support import check_output, task, write_atomically


def write(
    out: Annotated[Path, Option(metavar="DIR", help="The folder of the course.")],
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write five assignments, with their solutions apart."""
    with task("writing the course", LOADING_SECONDS):
        from cloudroute_teaching import course  # Only here, as torch is slow to load.

        secret = course.write_course(out, overwrite)
    if as_json:
        print_json({"out": str(out), "assignments": list(course.ASSIGNMENTS)})
        return
    say(f"Wrote {', '.join(course.ASSIGNMENTS)}.")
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
        from cloudroute_teaching import course as marking  # Only here, as torch is slow to load.
    results = marking.grade(folder, student, marking.find_secret(course, folder), assignment)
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
