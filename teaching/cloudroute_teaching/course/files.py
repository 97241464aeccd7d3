"""The folder of a course: the handouts, the solutions and the lecturer's secret."""

import ast
import json
import secrets
from collections.abc import Iterator, Sequence
from importlib.resources import files
from pathlib import Path

from cloudroute_env.support import check_output, checks, read_settings, write_atomically

from .answers import right_answer, shipped_text
from .cases import Case, cases_from
from .running import as_json
from .tasks import ASSIGNMENTS, Task

FORMAT_VERSION = 1
_SECRET_FILE = "course.json"
_EXAMPLE_SEED, _EXAMPLE_ROOMS = 0, (2, 2)  # The public system is smaller than any student's.


def _starter(assignment: str, task: Task) -> str:
    """The solution's imports, and its function as far as the docstring."""
    source = shipped_text(assignment, f"{task.name}.py")
    lines, body = source.splitlines(keepends=True), ast.parse(source).body
    last = [node for node in body if isinstance(node, ast.Import | ast.ImportFrom)][-1]
    function = next(n for n in body if isinstance(n, ast.FunctionDef) and n.name == task.name)
    head = lines[function.lineno - 1 : function.body[0].end_lineno]
    return "".join([*lines[: last.end_lineno], "\n\n", *head, "    raise NotImplementedError\n"])


def _examples(assignment: str, cases: Sequence[Case]) -> str:
    examples = [
        {
            "function": task.name,
            "deadline": case.instance.deadline,
            "arguments": task.arguments(case),
            "answers": dict(zip(task.parts, right_answer(assignment, task, case), strict=True)),
        }
        for task in ASSIGNMENTS[assignment]
        for case in cases
        if task.arguments
    ]
    return as_json({"format_version": FORMAT_VERSION, "examples": examples}) + "\n"


def _contents() -> Iterator[tuple[Path, str]]:
    cases = cases_from(_EXAMPLE_SEED, _EXAMPLE_ROOMS)
    for name, tasks in ASSIGNMENTS.items():
        handout, solved = Path("handouts", name), {f"{task.name}.py": task for task in tasks}
        marks = "".join(f"| `{file}` | {task.points} |\n" for file, task in solved.items())
        rules = shipped_text("rules.md").replace("{marks}", marks.rstrip())
        yield handout / "README.md", f"{shipped_text(name, 'README.md')}\n{rules}"
        common = {
            "test_public.py": shipped_text("public.py"),
            "examples.json": _examples(name, cases),
        }
        for entry in files(__package__).joinpath("assignments", name).iterdir():
            if entry.name in solved:
                yield handout / entry.name, _starter(name, solved[entry.name])
                yield Path("solutions", name, entry.name), shipped_text(name, entry.name)
            elif entry.name.endswith(".py"):
                common[entry.name] = shipped_text(name, entry.name)
        for part in ("handouts", "solutions"):
            yield from ((Path(part, name, file), text) for file, text in common.items())


def write_course(folder: Path, overwrite: bool) -> Path:
    """Return the secret's file. One that exists is kept, and so is each student's system."""
    contents, secret = {folder / path: text for path, text in _contents()}, folder / _SECRET_FILE
    for path in contents:
        check_output(path, overwrite)
    if secret.exists():
        find_secret(folder, folder)
    else:
        fields = {"format_version": FORMAT_VERSION, "secret": secrets.token_hex(32)}
        write_atomically(secret, json.dumps(fields, indent=1) + "\n")
        secret.chmod(0o600)
    for path, text in contents.items():
        write_atomically(path, text, overwrite=overwrite)
    return secret


def find_secret(course: Path | None, submission: Path) -> str:
    """Without a `course`, that of a folder above the `submission`, or else of the present one.

    The submission's own folder does not count, as the student has filled it.
    """
    inside = submission.resolve()
    above = [*inside.parents, *[Path.cwd()] * (not Path.cwd().is_relative_to(inside))]
    places = [course] if course else above
    path = next(
        (place / _SECRET_FILE for place in places if (place / _SECRET_FILE).is_file()), None
    )
    if path is None:
        where = f"in {course}" if course else f"here or above {submission}"
        raise FileNotFoundError(
            f"there is no {_SECRET_FILE} {where}; give --course the folder of `course write`"
        )
    with checks.prefix_errors(path):
        fields = checks.table(
            "a course", read_settings(path), ["format_version", "secret"], ["secret"]
        )
        checks.format_version(fields.get("format_version", 1), FORMAT_VERSION)
        if not isinstance(fields["secret"], str) or not fields["secret"]:
            raise ValueError("secret must be text")
    return fields["secret"]
