"""Marks and feedback for one submission, in the form of Gradescope's results.json."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from cloudroute_env.support import printable
from cloudroute_env.support import task as progress_of

from .answers import as_parts, fair_cases, fault_in, hints, right_answer
from .cases import Case, seed_from
from .entry import mark_entry
from .sandbox import child, remote
from .sandbox.process import Sandbox, StudentProcess, TaskError
from .submission import MOST_BYTES, MOST_FILES, Submission, named
from .tasks import ASSIGNMENTS, Task

TASK_SECONDS, ENTRY_SECONDS = 10, 180
_RIGHT = "This is right."


def which_assignment(submission: Submission) -> str:
    found = [
        name
        for name, tasks in ASSIGNMENTS.items()
        if any(submission.versions(task.name) for task in tasks)
    ]
    if len(found) != 1:
        which = f"files of {' and of '.join(found)}" if found else "no file of any assignment"
        raise ValueError(
            f"the work has {which}; say which is meant with --assignment. {_contents(submission)}"
        )
    return found[0]


def _contents(submission: Submission) -> str:
    paths = sorted(submission.files, key=lambda path: (len(path.parts), path))
    return f"These files were found: {named(paths)}." if paths else "No files were found."


def _try(process: StudentProcess, task: Task, case: Case) -> tuple[set[str], str]:
    """The parts that are wrong in this case, and what is wrong with them."""
    assert task.arguments is not None
    try:
        found = as_parts(task, process.call(child.apply, task.name, *task.arguments(case)))
    except (TaskError, ValueError) as error:
        return set(task.parts), str(error)
    parts = zip(task.parts, found, right_answer(task, case), strict=True)
    faults = {part[0]: fault for part in parts if (fault := fault_in(*part, case))}
    advice = dict.fromkeys(hints(task, case, found)) if faults else {}
    return set(faults), " ".join([*faults.values(), *advice])


def mark_function(
    process: StudentProcess, task: Task, cases: Sequence[Case]
) -> tuple[float, list[str]]:
    """A part of the answer earns its share if it is right in all cases of a group."""
    tried = {case: _try(process, task, case) for case in cases}
    lost, lines = [], {}
    for group in task.groups(cases):
        wrong = set[str]()
        for case in group:
            parts, fault = tried[case]
            if parts - wrong:
                lines[case] = fault
            wrong |= parts
        lost.append(len(wrong) / len(task.parts))
    faults = {fault for _, fault in tried.values()}
    if len(faults) == 1:
        return 1 - lost[0], [faults.pop() or _RIGHT]
    return 1 - float(np.mean(lost)), [f"On {case}: {fault}" for case, fault in lines.items()]


def _mark(
    running: AbstractContextManager[StudentProcess], task: Task, cases: Sequence[Case], secret: str
) -> tuple[float, list[str]]:
    """The whole class gets the same systems to learn on, so that nobody has easier ones."""
    try:
        with running as process:
            if task.arguments:
                return mark_function(process, task, cases)
            return mark_entry(process, seed_from(secret, "\0problems"))
    except TaskError as error:
        return 0, [str(error)]


def _summary(submission: Submission, cases: Sequence[Case]) -> list[str]:
    systems = {
        case.number: {key: value for key, value in case.system.items() if key != "deadline"}
        for case in cases
    }
    lines = [f"Your system {number} is {system}." for number, system in systems.items()]
    if submission.left_out:
        lines.append(
            f"These files cannot be read, or are past the limit of {MOST_FILES} files and "
            f"{MOST_BYTES >> 20} MB: {named(submission.left_out)}."
        )
    return lines


def grade(
    submission: Submission, student: str, secret: str, assignment: str, sandbox: Sandbox
) -> dict[str, Any]:
    if not student.strip():
        raise ValueError("the student's id is empty")
    tasks = ASSIGNMENTS[assignment]
    cases = fair_cases(seed_from(secret, student), tasks)
    meant = {task.name: submission.meant_for(task.name) for task in tasks}
    chosen = {name: paths[0] for name, paths in meant.items() if len(paths) == 1}
    work, tests, unmarked = submission.renamed(chosen), list[dict[str, Any]](), []
    for task in tasks:
        file = PurePosixPath(f"{task.name}.py")
        if path := chosen.get(task.name):
            limits = (TASK_SECONDS, []) if task.arguments else (ENTRY_SECONDS, [remote.learn])
            with progress_of(f"marking {file}"):
                running = sandbox.running(work, path.parent / file, *limits)
                share, lines = _mark(running, task, cases, secret)
            if others := [each for each in submission.versions(task.name) if each != path]:
                lines.append(f"The file {path} was marked, and not {named(others)}.")
        else:
            unmarked.append(task.name)
            share, lines = 0, [f"There is no file {file}. {_contents(submission)}"]
            if paths := meant[task.name]:
                lines = [f"It is not clear which file is meant, so hand in one of: {named(paths)}."]
        tests.append(
            {
                "name": task.name,
                "score": round(share * task.points, 2),
                "max_score": task.points,
                "status": "passed" if share == 1 else "failed",
                "output": "\n".join(map(printable, lines)),
                "output_format": "text",
            }
        )
    about = {"assignment": assignment, "student": student, "missing_or_ambiguous": unmarked}
    return {
        "score": round(sum(test["score"] for test in tests), 2),
        "output": "\n".join(map(printable, _summary(submission, cases))),
        "output_format": "text",
        "tests": tests,
        "extra_data": {"format_version": 1, **about},
    }


def feedback(results: dict[str, Any]) -> list[str]:
    """The results as lines of text."""
    lines = results["output"].splitlines()
    for test in results["tests"]:
        lines.append(f"{test['name']}: {test['score']:g} of {test['max_score']}")
        lines += [f"  {line}" for line in test["output"].splitlines()]
    return [
        *lines,
        f"In all: {results['score']:g} of {sum(x['max_score'] for x in results['tests'])}",
    ]
