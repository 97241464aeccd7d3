"""Reading settings files as people save them, and writing files without losing any."""

import codecs
import json
import os
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

MAX_SETTINGS_BYTES = 16 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """Name the encoding of a text that starts with `head`; Windows-1252 if it is no Unicode."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1:2] == b"\0":
        return "utf-16-le"
    if head[:1] == b"\0":
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


@contextmanager
def blame(where: object) -> Iterator[None]:
    """Put `where`, a file or a part of one, in front of the message of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise ValueError(f"{key} is given twice")
        result[key] = value
    return result


def read_settings(path: Path) -> Any:
    """Parse a TOML or JSON file. The content decides which: only JSON starts with a brace."""
    with path.open("rb") as file:
        too_long = os.fstat(file.fileno()).st_size > MAX_SETTINGS_BYTES
        data = b"" if too_long else file.read(MAX_SETTINGS_BYTES)
    if too_long:
        raise ValueError(f"the file is over the limit of {MAX_SETTINGS_BYTES // 2**20} MB")
    text = data.decode(detect_encoding(data), errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").strip("\ufeff\x1a")
    if not text.strip():
        raise ValueError("the file is empty")
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        if is_json:
            return json.loads(text, object_pairs_hook=_without_repeats)
        return tomllib.loads(text)
    except (json.JSONDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"not valid {'JSON' if is_json else 'TOML'}: {error}") from None


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Raise if writing the file `path` would destroy something unasked."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; name a file")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} already exists; name another file, or ask to overwrite it")


def write_atomically(path: Path, content: str | bytes, *, overwrite: bool = False) -> None:
    """Write `path` so that a reader, or a crash, finds all of the content or none of it."""
    refuse_existing(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
