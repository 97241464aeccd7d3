"""A text file in blocks of whole lines, whatever its compression and its encoding."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, Any, NamedTuple

import polars as pl

from cloudroute_env.support import Progress, detect_encoding, no_progress

from .table import PIECES, require_few_rows

# An empty row or a comment. A first cell such as #1001 or #N/A begins no comment.
BLANK = '^(?:[ \t;,|"\x1a\ufeff]*$|#(?:$|[^0-9A-Z]|[A-Z][^A-Z/]))'
HEAD_ROWS = 200
_LONGEST_LINE = 2**20
_BLOCK_CHARACTERS = 2**23
_HEAD_CHARACTERS, _PIECE_BYTES = 2**20, 2**15
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


class Block(NamedTuple):
    first_line: int  # Counted from 1.
    count: int  # type: ignore[assignment]
    text: str  # Every line ends with a line break.

    def lines(self) -> pl.Series:
        return pl.Series([self.text[:-1]]).str.split("\n")[0]

    def after(self, line: int) -> "Block":
        """Without the lines up to that one."""
        skipped = min(max(line + 1 - self.first_line, 0), self.count)
        text = self.text.split("\n", skipped)[-1] if skipped else self.text
        return Block(self.first_line + skipped, self.count - skipped, text)


def is_blank(line: str) -> bool:
    return re.match(BLANK, line) is not None


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    files = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
    if len(files) != 1:
        raise ValueError(f"this archive holds {len(files)} files; unpack it, and name the log")
    try:
        return archive.open(files[0])
    except RuntimeError as error:  # It has a password, or a compression that Python lacks.
        raise ValueError(f"the archive cannot be opened ({error}); unpack it first") from None


class TextFile:
    """`start` is the first text and `head` its lines. `blocks` goes through all of them."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path = path
        with self._open() as (_, file):
            start = file.read(_HEAD_CHARACTERS)
        self._encoding = encoding or detect_encoding(start)
        try:
            text = start.decode(self._encoding, errors="replace")
        except LookupError:
            raise ValueError(f"unknown encoding {encoding!r}") from None
        if text[:4096].count("\0") > 8:
            raise ValueError("this is neither text nor a workbook nor Parquet; export it as CSV")
        self.start = text.lstrip("\ufeff")

    @cached_property
    def head(self) -> list[str]:
        return next(self.blocks(size=_HEAD_CHARACTERS), Block(1, 0, "")).text.split("\n")[:-1]

    def whole(self, most: int) -> str | None:
        """All the text, unless it has more than so many characters."""
        with self._open() as (_, content):
            text = io.TextIOWrapper(content, self._encoding, errors="replace").read(most + 1)
        return text.lstrip("\ufeff") if len(text) <= most else None

    @contextmanager
    def _open(self) -> Iterator[tuple[IO[bytes], Any]]:
        """The file as it is on disk, and its content."""
        with ExitStack() as stack:
            raw = stack.enter_context(self._path.open("rb"))
            magic = raw.peek(8)
            opener = next((how for mark, how in _OPENERS.items() if magic.startswith(mark)), None)
            try:
                if magic.startswith(b"PK\x03\x04"):
                    yield raw, stack.enter_context(_only_member(zipfile.ZipFile(raw)))
                else:
                    yield raw, stack.enter_context(opener(raw)) if opener else raw
            except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError) as error:
                if getattr(error, "errno", None):
                    raise
                raise ValueError("the compressed file is damaged") from None

    def blocks(
        self,
        progress: Progress = no_progress,
        skip: int = 0,
        size: int | None = None,
        spread: bool = False,
    ) -> Iterator[Block]:
        """A small compressed file can hold any amount of text, so limits apply while reading."""
        size = size or _BLOCK_CHARACTERS // 64 + 1
        done, total = 0, self._path.stat().st_size
        with self._open() as (raw, content):
            file = io.TextIOWrapper(content, self._encoding, errors="replace")
            # The first blocks are small, because the first rows are read with all their columns.
            while text := file.read(size):
                size = min(2 * size, _BLOCK_CHARACTERS)
                text += file.readline(_LONGEST_LINE + 1)
                text += "\n" if not text.endswith("\n") else ""
                block = Block(done + 1, text.count("\n"), text if done else text.lstrip("\ufeff"))
                done += block.count
                if len(text) - text.rfind("\n", 0, -1) > _LONGEST_LINE + 2:
                    raise ValueError(
                        f"line {done:,} is over the limit of {_LONGEST_LINE:,} characters"
                    )
                require_few_rows(done)
                progress(raw.tell(), total)
                if done > skip:
                    yield block.after(skip)
                if spread and done > skip and content.tell() > _HEAD_CHARACTERS:
                    yield from self._pieces(content, total // PIECES, done + 2)
                    return

    def _pieces(self, content: IO[bytes], stride: int, line: int) -> Iterator[Block]:
        """Runs of whole lines from the rest of the file, without any that leave a quote open."""
        while piece := content.read(_PIECE_BYTES):
            lines = re.split(r"\r?\n", piece.decode(self._encoding, "replace"))[1:-1]
            if kept := [f"{each}\n" for each in lines if not each.count('"') % 2]:
                yield Block(line, len(kept), "".join(kept))
            content.seek(content.tell() + stride - (content.tell() + stride) % 4)
