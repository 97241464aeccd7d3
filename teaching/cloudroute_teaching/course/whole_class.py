"""Marking a class into a folder, which a second run resumes."""

import hashlib
import warnings
from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path
from typing import Any

from cloudroute_env.support import (
    Journal,
    file_name,
    locked,
    plural,
    printable,
    run_tasks,
    task,
    write_atomically,
    write_results,
)

from .exports import Team, submissions_in, team_id
from .grading import feedback, grade
from .sandbox.process import Sandbox
from .submission import Submission, named
from .tasks import ASSIGNMENTS

MARKS = "marks.csv"
_RULES_VERSION = 1  # It rises with any change that would give a submission other marks.
_Key = tuple[str, str]  # A team's id, and the digest of its work.


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(x).digest() for x in parts)).hexdigest()[:12]


def _key(team: Team, work: Submission) -> _Key:
    student = team_id(each.id for each in team)
    names = ascii([student, *map(str, work.files), *map(str, work.left_out)]).encode()
    return student, _digest([names, *work.files.values()])


@cache
def _listings(export: Path, run: object) -> Any:
    """Each worker opens the export once, so that the work of a class is never all in memory."""
    return submissions_in(export)[0]


def _entry(export: Path, run: object, settings: tuple[str, str, Sandbox], team: Team) -> Any:
    work = Submission.read(_listings(export, run)[team])
    student, digest = _key(team, work)
    return {"id": student, "digest": digest, "results": grade(work, student, *settings)}


def _feedback_file(key: _Key) -> str:
    """Other work gets another file, so none is ever replaced."""
    return f"feedback/{file_name(printable(key[0]))}-{key[1]}.txt"


def _rows(team: Team, key: _Key, results: dict[str, Any]) -> list[list[Any]]:
    marks = [results["score"], *(test["score"] for test in results["tests"])]
    unmarked = " ".join(results["extra_data"]["missing_or_ambiguous"])
    return [[*map(printable, student), *marks, unmarked, _feedback_file(key)] for student in team]


def _checked(entry: Any) -> tuple[_Key, dict[str, Any]]:
    feedback(entry["results"])
    return (entry["id"], entry["digest"]), entry["results"]


def grade_class(
    export: Path, out: Path, secret: str, assignment: str, sandbox: Sandbox, workers: int | None
) -> list[dict[str, Any]]:
    """The rows of marks.csv. Work that was marked before and has not changed keeps its marks."""
    if out.resolve().is_relative_to(export.resolve()):
        raise ValueError(f"{out} would be taken for a student's work; name a folder elsewhere")
    teams, loose = submissions_in(export)
    if loose:
        warnings.warn(printable(f"these files are nobody's: {named(loose)}"), stacklevel=2)
    keys = {team: _key(team, Submission.read(listing)) for team, listing in teams.items()}
    sandbox.check()
    settings = {"assignment": assignment, "course": _digest([secret.encode()])}
    with locked(out):
        journal = Journal(out, "marking", settings | {"rules": _RULES_VERSION}, [MARKS])
        marked, failed = dict(journal.entries(_checked)), {}
        waiting = [team for team in teams if keys[team] not in marked]
        mark = partial(
            _entry, export.resolve(), tuple(keys.values()), (secret, assignment, sandbox)
        )
        with task(f"marking {plural(len(waiting), 'submission')}") as report:
            for done, (team, entry) in enumerate(run_tasks(mark, waiting, workers), 1):
                if isinstance(entry, str):
                    failed[keys[team][0]] = entry
                else:
                    journal.add([entry])
                    keys[team], marked[keys[team]] = _checked(entry)
                report(done, len(waiting))
        rows = []
        for team, key in keys.items():
            if key in marked:
                rows += _rows(team, key, marked[key])
                if not (path := out / _feedback_file(key)).exists():
                    write_atomically(path, "\n".join([*feedback(marked[key]), ""]))
        tasks = [each.name for each in ASSIGNMENTS[assignment]]
        header = ["id", "name", "total", *tasks, "missing_or_ambiguous", "feedback"]
        write_results(out / MARKS, header, rows)
    if failed:
        cause = next(iter(failed.values()))
        raise ChildProcessError(
            f"the marker failed on the work of {'; '.join(failed)}, with {cause}. "
            f"The others are in {out / MARKS}, and running this again tries only those that failed"
        )
    return [dict(zip(header, row, strict=True)) for row in rows]
