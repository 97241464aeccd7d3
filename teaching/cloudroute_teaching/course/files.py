"""The folder of a course: the handouts, the solutions and the lecturer's secret."""

import ast
import json
import random
import secrets
from collections.abc import Iterator, Sequence
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from cloudroute_env.support import check_output, checks, read_settings, write_atomically

from .answers import right_answer, shipped_text, solution
from .cases import Case, draw_cases
from .tasks import ASSIGNMENTS, Task

FORMAT_VERSION = 1
SECRET_FILE = "course.json"
_PARTS = ("handouts", "solutions")
_NAME_IT = "give --course the folder of `course write`"
_EXAMPLE_ROOM = 2  # The public system is smaller than any student's.


def _starter_code(task: Task) -> str:
    """The solution's imports, and its function as far as the docstring."""
    source = solution(task.name)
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
            "answers": dict(zip(task.parts, right_answer(task, case), strict=True)),
        }
        for task in ASSIGNMENTS[assignment]
        for case in cases
        if task.arguments
    ]
    fields = {"format_version": FORMAT_VERSION, "examples": examples}
    return json.dumps(fields, default=lambda array: {"array": array.tolist()}) + "\n"


def _contents() -> Iterator[tuple[Path, str]]:
    cases = draw_cases(random.Random(0), 1, _EXAMPLE_ROOM)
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
                yield handout / entry.name, _starter_code(solved[entry.name])
                yield Path("solutions", name, entry.name), shipped_text(name, entry.name)
            elif entry.name.endswith(".py"):
                common[entry.name] = shipped_text(name, entry.name)
        for part in _PARTS:
            yield from ((Path(part, name, file), text) for file, text in common.items())


def secret_text(secret: str) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, "secret": secret}, indent=1) + "\n"


def write_course(folder: Path, overwrite: bool) -> Path:
    """Return the secret's file. One that exists is kept, and so is each student's system."""
    contents, secret = {folder / path: text for path, text in _contents()}, folder / SECRET_FILE
    for path in contents:
        check_output(path, overwrite)
    if secret.exists():
        Course.read(folder)
    else:
        write_atomically(secret, secret_text(secrets.token_hex(32)))
        secret.chmod(0o600)
    for path, text in contents.items():
        write_atomically(path, text, overwrite=overwrite)
    return secret


class Course(NamedTuple):
    folder: Path
    secret: str

    @classmethod
    def read(cls, folder: Path) -> "Course":
        if not (path := folder / SECRET_FILE).is_file():
            raise FileNotFoundError(f"there is no {SECRET_FILE} in {folder}; {_NAME_IT}")
        with checks.prefix_errors(path):
            keys = ["format_version", "secret"]
            fields = checks.table("a course", read_settings(path), keys, ["secret"])
            checks.format_version(fields.get("format_version", 1), FORMAT_VERSION)
            if not isinstance(fields["secret"], str) or not fields["secret"]:
                raise ValueError("secret must be text")
        return cls(folder.resolve(), fields["secret"])

    @property
    def private(self) -> list[Path]:
        return [self.folder / SECRET_FILE, self.folder / "solutions"]


def find_course(folder: Path | None, work: Path) -> Course:
    """Without its `folder`, the course is the present folder or one above the `work`.

    A student may have handed in a course.json, so one above the work counts only with a course's
    folders beside it, and only if it has no rival.
    """
    work = work.resolve()
    if folder is None:
        places = [x for x in work.parents if any((x / part).is_dir() for part in _PARTS)]
        places += [] if Path.cwd().is_relative_to(work) else [Path.cwd()]
        found = sorted({place for place in places if (place / SECRET_FILE).is_file()})
        if len({Course.read(place).secret for place in found}) != 1:
            where = " and in ".join(map(str, found))
            what = f"a course in {where}" if found else f"no course here or above {work}"
            raise ValueError(f"there is {what}; {_NAME_IT}")
        folder = found[0]
    course = Course.read(folder)
    if course.folder.is_relative_to(work):
        raise ValueError(f"{work} holds the course itself; name a folder with only students' work")
    return course
