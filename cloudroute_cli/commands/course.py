"""`cloudroute course` with `write`, `grade`, `grade-class` and `gradescope`"""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cloudroute_baselines.selection.learned import LOADING_SECONDS
from cloudroute_cli.terminal import options
from cloudroute_cli.terminal.output import print_json, say
from cloudroute_env.support import check_output, plural, task, write_atomically

CourseFolder = Annotated[
    Path | None,
    Option(metavar="DIR", help="The course's folder; by default one above the work, or this one."),
]
Assignment = Annotated[str, Option(metavar="NAME", help="Its name or number.")]
Trust = Annotated[
    bool, Option("--trust", help="Run the students' code with your rights, and not confined.")
]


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
    folder: Annotated[
        Path, Argument(metavar="FOLDER", help="What the student handed in; it may be a zip.")
    ],
    student: Annotated[str, Option(metavar="ID", help="It decides the student's systems.")],
    course: CourseFolder = None,
    assignment: Annotated[
        str | None, Option(metavar="NAME", help="Its name or number; by default the files tell.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="The results; by default results.json, or none with --json."),
    ] = None,
    trust: Trust = False,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Mark one submission."""
    if out := out or (None if as_json else Path("results.json")):
        check_output(out, overwrite)
    with task("loading the course", LOADING_SECONDS):
        from cloudroute_teaching.course import grading
        from cloudroute_teaching.course.files import find_course
        from cloudroute_teaching.course.sandbox.process import Sandbox
        from cloudroute_teaching.course.submission import Submission, listed
        from cloudroute_teaching.course.tasks import assignment_named

        found, work = find_course(course, folder), Submission.read(listed(folder))
        name = assignment_named(assignment) if assignment else grading.which_assignment(work)
        sandbox = Sandbox([*found.private, folder], trust)
        sandbox.check()
    results = grading.grade(work, student, found.secret, name, sandbox)
    if out:
        write_atomically(out, json.dumps(results, indent=1) + "\n", overwrite=overwrite)
    if as_json:
        del results["extra_data"]["format_version"]  # That is the file's.
        print_json(results)
        return
    for line in grading.feedback(results):
        say(line)
    say(f"Wrote {out}")


def grade_class(
    export: Annotated[
        Path,
        Argument(metavar="EXPORT", help="A folder or zip from Moodle, Canvas or Gradescope."),
    ],
    assignment: Assignment,
    out: Annotated[
        Path, Option(metavar="DIR", help="For the marks and the feedback; a second run resumes.")
    ] = Path("marks"),
    course: CourseFolder = None,
    workers: options.Workers = None,
    trust: Trust = False,
    as_json: options.Json = False,
) -> None:
    """Mark the submissions of a whole class."""
    with task("loading the course", LOADING_SECONDS):
        from cloudroute_teaching.course import whole_class
        from cloudroute_teaching.course.files import find_course
        from cloudroute_teaching.course.sandbox.process import Sandbox
        from cloudroute_teaching.course.tasks import assignment_named

    found, name = find_course(course, export), assignment_named(assignment)
    sandbox = Sandbox([*found.private, export, out], trust)
    rows = whole_class.grade_class(export, out, found.secret, name, sandbox, workers)
    if as_json:
        print_json({"out": str(out), "marks": rows})
        return
    say(f"Wrote {out / whole_class.MARKS} and the feedback, for {plural(len(rows), 'student')}.")
    if count := sum(bool(row["missing_or_ambiguous"]) for row in rows):
        say(f"A task's file is missing or ambiguous for {count}; the table says for whom.")


def gradescope(
    assignment: Assignment,
    course: Annotated[Path, Option(metavar="DIR", help="The course's folder.")] = Path(),
    out: Annotated[Path, Option(metavar="FILE", help="The zip.")] = Path("autograder.zip"),
    trust: Trust = False,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write an autograder to upload to Gradescope."""
    check_output(out, overwrite)
    with task("writing the autograder", LOADING_SECONDS):
        from cloudroute_teaching.course.files import Course
        from cloudroute_teaching.course.gradescope.archive import write_autograder
        from cloudroute_teaching.course.tasks import assignment_named

        secret = Course.read(course).secret
        write_autograder(out, secret, assignment_named(assignment), trust, overwrite)
    if as_json:
        print_json({"out": str(out)})
    else:
        say(f"Wrote {out}. It holds your secret and the solutions, so give it only to Gradescope.")
