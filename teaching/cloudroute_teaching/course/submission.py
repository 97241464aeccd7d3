"""What a student has handed in, and which of its files is meant for a task."""

import ast
import io
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from importlib.util import decode_source
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from cloudroute_env.support import detect_encoding

MOST_FILES, MOST_BYTES = 500, 32 * 2**20
_MOST_ZIPS, _LARGEST_ZIP, _DEEPEST, _LONGEST_NAME = 20, 100 * 2**20, 20, 200
_BY_TOOLS = re.compile(r"\..*|__MACOSX|__pycache__|site-packages|node_modules")
_NAMED, _LONGEST_BLANK = 12, 10_000


class File(NamedTuple):
    """It is read only if it is wanted."""

    size: int
    read: Callable[[], bytes]


Listing = dict[PurePosixPath, File]


def _is_work(path: PurePosixPath) -> bool:
    """That also rules out a path that leads upwards, and one that could not be copied."""
    return 0 < len(path.parts) <= _DEEPEST and not any(
        _BY_TOOLS.fullmatch(part) or len(os.fsencode(part)) > _LONGEST_NAME for part in path.parts
    )


def _in_folder(folder: Path) -> Iterator[tuple[PurePosixPath, File]]:
    """A link to anything outside is left out, as it might lead to a solution."""
    for parent, inner, names in os.walk(folder):
        above = PurePosixPath(*Path(parent).relative_to(folder).parts)
        inner[:] = [name for name in inner if _is_work(above / name)]
        for path in (Path(parent, name) for name in names):
            is_inside = os.path.dirname(os.path.realpath(path)) == os.path.realpath(parent)
            if is_inside and path.is_file() and _is_work(above / path.name):
                yield above / path.name, File(path.stat().st_size, path.read_bytes)


def _unzipped(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("Python unpacks the other methods without a limit")
    with archive.open(entry) as file:
        return file.read(entry.file_size)


def _in_zip(source: Path | IO[bytes]) -> Iterator[tuple[PurePosixPath, File]]:
    archive = zipfile.ZipFile(source)
    for entry in archive.infolist():
        name = entry.filename.replace("\\", "/")
        if not entry.flag_bits & 0x800:  # macOS writes UTF-8 without saying so.
            with suppress(UnicodeError):
                name = name.encode("cp437").decode()
        path = PurePosixPath(name.lstrip("/").replace(":", "_"))
        if _is_work(path) and not name.endswith("/"):
            yield path, File(entry.file_size, partial(_unzipped, archive, entry))


def listed(source: Path) -> Listing:
    """The files of a folder or of a zip, or one file alone."""
    if source.is_dir():
        return dict(_in_folder(source))
    if source.suffix.lower() != ".zip":
        return {PurePosixPath(source.name): File(source.stat().st_size, source.read_bytes)}
    try:
        return dict(_in_zip(source))
    except zipfile.BadZipFile as error:
        raise ValueError(f"{source} cannot be unpacked: {error}") from None


def _is_python(path: PurePosixPath) -> bool:
    return path.suffix.lower() == ".py"


def _with_zips_opened(listing: Listing) -> Listing:
    """A zip that holds code, or another zip, becomes a folder of its name."""
    opened, waiting, room, tries = Listing(), sorted(listing.items()), _LARGEST_ZIP, 0
    for path, file in waiting:
        inner = Listing()
        if path.suffix.lower() == ".zip" and file.size <= room and tries < _MOST_ZIPS:
            room, tries = room - file.size, tries + 1
            with suppress(Exception):  # A damaged zip fails in many ways. It is named later.
                inner = dict(_in_zip(io.BytesIO(file.read())))
        if any(re.search(r"\.(py|zip)", name.name, re.IGNORECASE) for name in inner):
            waiting += [(path / x, each) for x, each in inner.items() if _is_work(path / x)]
        else:
            opened[path] = file
    return opened


def _as_source(content: bytes) -> bytes:
    """Python's own rules come first. What they cannot read was saved by Notepad or PowerShell."""
    with suppress(SyntaxError, UnicodeError, LookupError):
        if "\0" not in decode_source(content):
            return content
    return content.decode(detect_encoding(content), "replace").lstrip("\ufeff").encode()


def _is_blank(source: bytes, task: str) -> bool:
    """Whether the task's function does no more than in the starter code."""
    with suppress(SyntaxError, ValueError, RecursionError, MemoryError):
        tree = ast.parse(source if len(source) < _LONGEST_BLANK else "")
        bodies = [x.body for x in tree.body if isinstance(x, ast.FunctionDef) and x.name == task]
        kinds = [{type(statement) for statement in body} for body in bodies]
        return bool(kinds) and kinds[-1] <= {ast.Expr, ast.Pass, ast.Raise}
    return False


def named(paths: list[PurePosixPath]) -> str:
    more = f" and {len(paths) - _NAMED:,} more" if len(paths) > _NAMED else ""
    return ", ".join(map(str, paths[:_NAMED])) + more


class Submission(NamedTuple):
    files: Mapping[PurePosixPath, bytes]
    left_out: list[PurePosixPath]

    @classmethod
    def read(cls, listing: Listing) -> "Submission":
        """Code comes first and then the smallest files, until a limit is reached."""
        files, left_out, room = dict[PurePosixPath, bytes](), [], MOST_BYTES
        opened = _with_zips_opened(listing)
        for path in sorted(opened, key=lambda x: (not _is_python(x), opened[x].size, x)):
            if opened[path].size <= room and len(files) < MOST_FILES:
                room -= opened[path].size
                with suppress(Exception):  # It may be damaged, or have a password.
                    content = opened[path].read()
                    files[path] = _as_source(content) if _is_python(path) else content
            if path not in files:
                left_out.append(path)
        return cls(dict(sorted(files.items())), left_out)

    def versions(self, task: str) -> list[PurePosixPath]:
        """The files with the task's name, in any letter case, or as systems name their copies."""
        name = re.compile(rf"{task}( ?\(\d+\)|-\d+)?\.py(\.py|\.txt)?", re.IGNORECASE)
        return [path for path in self.files if name.fullmatch(path.name)]

    def meant_for(self, task: str) -> list[PurePosixPath]:
        """The versions that no other one outranks. Several mean that the work is ambiguous.

        Any work outranks a blank function, and then a file outranks those in the folders
        below it. Of equal files, one is enough.
        """
        code = {path: _as_source(self.files[path]) for path in self.versions(task)}
        worked = [path for path in code if not _is_blank(code[path], task)] or list(code)
        tops = [x for x in worked if not any(y.parent in x.parent.parents for y in worked)]
        return list({tuple(code[path].split()): path for path in reversed(tops)}.values())[::-1]

    def renamed(self, files: Mapping[str, PurePosixPath]) -> dict[PurePosixPath, bytes]:
        """The work, in which each task's file also has the name by which Python imports it."""
        own = {x.with_name(f"{task}.py"): _as_source(self.files[x]) for task, x in files.items()}
        return own | {path: content for path, content in self.files.items() if path not in own}
