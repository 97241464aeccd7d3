"""Marks and feedback for one submission, in the form of Gradescope's results.json."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cloudroute_env.model.draws import family_names
from cloudroute_env.support import checks, detect_encoding, printable
from cloudroute_env.support import task as progress_of
from cloudroute_training.benchmark.tracks.unseen import LOWEST_SCORE, QUICK_NUMBERS

from .answers import as_parts, fault_in, hints, right_answer
from .cases import Case, cases_from, seed_from
from .running import Reply, run_apart
from .tasks import ASSIGNMENTS, Task

TASK_SECONDS, ENTRY_SECONDS = 10, 180
_MOST_FILES, _MOST_BYTES = 200, 2**20
_LEAST_SCORE, _FULL_SCORE = 1.1, 2.0  # The random policy scores 1, give or take its noise.
_FULL_WINS = 0.6


def _sources(folder: Path) -> dict[str, bytes]:
    """The Python files, also from a folder inside. A link is not followed."""
    if not folder.is_dir():
        raise NotADirectoryError(
            f"{folder} is no folder; name the one that has the student's files"
        )
    tasks = {f"{each.name}.py" for tasks in ASSIGNMENTS.values() for each in tasks}
    sources: dict[str, bytes] = {}
    for path in (path for pattern in ("*", "*/*") for path in sorted(folder.glob(pattern))):
        name = path.name.lower() if path.name.lower() in tasks else path.name
        is_own = path.is_file() and path.resolve().is_relative_to(folder.resolve())
        if name.endswith(".py") and is_own and len(sources) < _MOST_FILES and name not in sources:
            with path.open("rb") as file:
                source = file.read(_MOST_BYTES)
            sources[name] = (
                source.decode(detect_encoding(source), "replace").lstrip("\ufeff").encode()
            )
    return sources


def _which_assignment(sources: Mapping[str, bytes], named: str | None) -> str:
    if named is not None:
        by_number = {name[0]: name for name in ASSIGNMENTS}
        return by_number.get(named) or checks.choice("assignment", named, ASSIGNMENTS)
    found = [
        name for name, tasks in ASSIGNMENTS.items() if any(f"{t.name}.py" in sources for t in tasks)
    ]
    if len(found) != 1:
        which = f"files of {' and of '.join(found)}" if found else "no file of any assignment"
        raise ValueError(f"the folder has {which}; say which is meant with --assignment")
    return found[0]


def _mark(assignment: str, task: Task, case: Case, reply: Reply) -> tuple[float, list[str]]:
    """The share of the parts that are right, and what is wrong with the others."""
    if reply.fault:
        return 0, [reply.fault]
    try:
        found = as_parts(task, reply.answer)
    except ValueError as error:
        return 0, [str(error)]
    parts = zip(task.parts, found, right_answer(assignment, task, case), strict=True)
    faults = [fault for part in parts if (fault := fault_in(*part, case))]
    advice = dict.fromkeys(hints(assignment, task, case, found)) if faults else {}
    return 1 - len(faults) / len(task.parts), [*faults, *advice]


def _mark_function(
    assignment: str, task: Task, cases: Sequence[Case], sources: Mapping[str, bytes]
) -> tuple[float, list[str]]:
    assert task.arguments is not None
    orders = {"name": task.name, "calls": list(map(task.arguments, cases))}
    replies = run_apart(sources, orders, len(cases), TASK_SECONDS)
    marks = [_mark(assignment, task, *pair) for pair in zip(cases, replies, strict=True)]
    lines = [
        f"Under {case.instance.deadline.upper()}: {' '.join(faults) or 'This is right.'}"
        for case, (_, faults) in zip(cases, marks, strict=True)
    ]
    is_alike = all(faults == marks[0][1] for _, faults in marks)
    return float(np.mean([share for share, _ in marks])), marks[0][1] if is_alike else lines


def _runs(replies: Sequence[Reply]) -> Iterator[tuple[float, bool]]:
    """The score of each run, and whether it ends ahead of the rule. A failed run is the lowest."""
    for reply in replies:
        match reply.answer:
            case [float(score), float(gap), float(rule)] if 0 < score < math.inf:
                yield score, gap < rule - 1e-6
            case _:
                yield LOWEST_SCORE, False


def _mark_entry(task: Task, secret: str, sources: Mapping[str, bytes]) -> tuple[float, list[str]]:
    """The whole class gets the same problems and seeds, so that nobody has easier ones."""
    orders = {"name": task.name, "first": 10**6 + seed_from(secret, "\0problems") % 10**9}
    replies = run_apart(sources, orders, QUICK_NUMBERS * len(family_names()), ENTRY_SECONDS)
    scores, wins = np.transpose(list(_runs(replies)))
    score, needed = math.exp(np.log(scores).mean()), math.ceil(_FULL_WINS * len(wins))
    shares = (
        math.log(score / _LEAST_SCORE) / math.log(_FULL_SCORE / _LEAST_SCORE),
        wins.sum() / needed,
    )
    lines = [
        f"The score is {score:.3g}, and {_FULL_SCORE:g} earns all the points for it.",
        f"The final policy beats the shortest queue on {wins.sum():.0f} of {len(wins)} problems, "
        f"and {needed} earn all the points for that.",
    ]
    faults = [reply.fault for reply in replies if reply.fault]
    lines += (
        [f"{len(faults)} runs failed, and count as the random policy. {faults[0]}"]
        if faults
        else []
    )
    return float(np.clip(shares, 0, 1).mean()), lines


def grade(folder: Path, student: str, secret: str, assignment: str | None = None) -> dict[str, Any]:
    if not student.strip():
        raise ValueError("the student's id is empty")
    sources = _sources(folder)
    name = _which_assignment(sources, assignment)
    cases = cases_from(seed_from(secret, student))
    tests = list[dict[str, Any]]()
    for each in ASSIGNMENTS[name]:
        with progress_of(f"marking {each.name}.py"):
            if f"{each.name}.py" not in sources:
                share, lines = 0.0, [f"There is no file {each.name}.py."]
            elif each.arguments:
                share, lines = _mark_function(name, each, cases, sources)
            else:
                share, lines = _mark_entry(each, secret, sources)
        tests.append(
            {
                "name": each.name,
                "score": round(share * each.points, 2),
                "max_score": each.points,
                "status": "passed" if share == 1 else "failed",
                "output": "\n".join(map(printable, lines)) or "This is right.",
                "output_format": "text",
            }
        )
    system = {key: value for key, value in cases[0].system.items() if key != "deadline"}
    return {
        "score": round(sum(test["score"] for test in tests), 2),
        "output": f"Your system, which is tried under both deadlines, is {system}.",
        "output_format": "text",
        "tests": tests,
        "extra_data": {"format_version": 1, "assignment": name, "student": student},
    }
