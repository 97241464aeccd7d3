"""The submissions of a class, as Moodle, Canvas or Gradescope export them, or in a folder each."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import yaml

from .submission import File, Listing, listed, named

_GRADESCOPE = PurePosixPath("submission_metadata.yml")
# The start of a name in an export. What follows it is the student's own name for the file.
_MOODLE = re.compile(r"(?P<name>.*)_(?P<id>\d+)_assignsubmission_(file|onlinetext|comments)_?")
_CANVAS = re.compile(r"(?P<name>.*?)_((LATE|late)_)?(?P<id>\d+)_(\d+_(?=.)|(?=(text|link)\.html$))")
_CANVAS_COPY = re.compile(r"-(\d+|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12})(?=\.[^.]+$)")


class Student(NamedTuple):
    id: str
    name: str = ""


Team = tuple[Student, ...]  # Those who have handed in one submission together.
_Owned = Iterator[tuple[Team, PurePosixPath, File]]


def team_id(ids: Iterable[str]) -> str:
    """It is the same whoever hands the work in."""
    return ", ".join(sorted(each.casefold() for each in ids))


def gradescope_student(fields: Mapping[str, Any]) -> Student:
    told = {key.lstrip(":"): str(value) for key, value in fields.items() if value}
    return Student(told.get("email") or told.get("sid") or told["name"], told.get("name", ""))


def _from_gradescope(listing: Listing) -> _Owned:
    try:  # This loader reads every value as text, and runs nothing.
        record = yaml.load(listing.pop(_GRADESCOPE).read(), yaml.BaseLoader)
        teams = {
            key: tuple(map(gradescope_student, fields[":submitters"]))
            for key, fields in record.items()
        }
    except (yaml.YAMLError, AttributeError, LookupError, TypeError) as error:
        raise ValueError(f"{_GRADESCOPE} does not list the submitters: {error}") from None
    for path, file in listing.items():
        top, *rest = path.parts
        yield teams.get(top) or (Student(top),), PurePosixPath(*rest or [top]), file


def _by_names(listing: Listing) -> _Owned:
    """Without the names of an export, each folder or zip is called after its student."""
    for path, file in listing.items():
        top, *rest = path.parts
        if match := _MOODLE.match(top):
            student, own = Student(match["id"], match["name"]), top[match.end() :]
        elif not rest and (match := _CANVAS.match(top)):
            student = Student(match["id"], match["name"])
            own = _CANVAS_COPY.sub("", top[match.end() :])
            own = own if sum(_is_copy(x, match, own) for x in listing) == 1 else top[match.end() :]
        elif rest or path.suffix.lower() == ".zip":
            student, own = Student(top if rest else path.stem), "" if rest else top
        else:
            student, own = Student(""), top
        yield (student,), PurePosixPath(own.lstrip("."), *rest), file


def _is_copy(path: PurePosixPath, of: re.Match[str], name: str) -> bool:
    match = _CANVAS.match(path.name) if of["id"] in path.name else None
    return bool(
        match and match["id"] == of["id"] and _CANVAS_COPY.sub("", path.name[match.end() :]) == name
    )


def _without_wrapping(listing: Listing) -> Listing:
    """An export may lie in a folder of its own, which is no student's."""
    while len(tops := {path.parts[0] for path in listing}) == 1 and not _MOODLE.match(min(tops)):
        inner = {x.relative_to(*tops): file for x, file in listing.items() if len(x.parts) > 1}
        if not inner or any(
            len(x.parts) == 1 and x.suffix.lower() == ".py" and not _is_exported(x.name)
            for x in inner
        ):
            break
        listing = inner
    return listing


def _is_exported(name: str) -> bool:
    return bool(_MOODLE.match(name) or _CANVAS.match(name))


def submissions_in(export: Path) -> tuple[dict[Team, Listing], list[PurePosixPath]]:
    """Each team's files, and those that are nobody's."""
    listing, teams = _without_wrapping(listed(export)), dict[Team, Listing]()
    for team, path, file in (_from_gradescope if _GRADESCOPE in listing else _by_names)(listing):
        teams.setdefault(team, {})[path] = file
    loose = sorted(teams.pop((Student(""),), {}))
    if not teams or any(path.suffix.lower() == ".py" for path in loose):
        raise ValueError(
            f"{export} is no export of Moodle, Canvas or Gradescope, and has no folder or zip for "
            f"each student. These files are nobody's: {named(loose) or 'none'}"
        )
    return dict(sorted(teams.items())), loose
