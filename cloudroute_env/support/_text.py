"""Users' text, made safe for where it is going."""

import hashlib
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any
from unicodedata import category

_JOINERS = "\u200c\u200d\u3000"  # Words in Persian, Hindi and Japanese need these.
_LINE = 100  # The columns of a table in the terminal.
_WIDEST, _NARROWEST = 40, 7  # Those of a cell and of a heading, if the table must be set tighter.


def printable(text: str) -> str:
    """`text` without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c in _JOINERS else repr(c)[1:-1] for c in text)


def file_name(text: str, marks: bool = True) -> str:
    """A user's text, in any script, as one harmless part of a path.

    If more than punctuation is lost, a digest keeps it apart from others. `marks` are such as the
    vowels of Indian scripts.
    """
    kinds = ("L", "N", "M") if marks else ("L", "N")
    kept = "".join(c if c == "-" or category(c).startswith(kinds) else "_" for c in text)
    if text.isascii() or (
        len(text) <= 50 and all(a == b or a.isascii() for a, b in zip(text, kept, strict=True))
    ):
        return kept[:60]
    return f"{kept[:50]}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"


def _fitting(widths: Sequence[int], labels: int) -> Iterator[list[int]]:
    """The columns of each part of a table. Every part has the labels."""
    part = list(range(labels))
    for column in range(labels, len(widths)):
        if len(part) > labels and sum(widths[k] + 2 for k in [*part, column]) - 2 > _LINE:
            yield part
            part = list(range(labels))
        part.append(column)
    yield part


def write_table(
    file: IO[str], header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1
) -> None:
    """The first `labels` columns are text and the rest numbers. No figure is ever cut short.

    A table that is too wide is set tighter, with its headings and long labels on several lines. If
    that is not enough, it is split.
    """
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[*map(printable, row), *[""] * (len(header) - len(row))] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(header, *cells, strict=True)]
    if is_wide := sum(widths) + 3 * (len(widths) - 1) > _LINE:
        for k, heading in enumerate(header):
            lines = textwrap.wrap(heading, _NARROWEST, break_long_words=False)
            widths[k] = min(max(map(cell_len, ["", *lines, *(row[k] for row in cells)])), _WIDEST)
    styled = None if file.isatty() else False
    console = Console(file=file, width=_LINE, force_terminal=styled, force_jupyter=False)
    for number, part in enumerate(_fitting(widths, labels)):
        padding = (0, 0, 0, 1) if is_wide else (0, 1)
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=padding)
        for k in part:
            side: Any = "left" if k < labels else "right"
            table.add_column(Text(header[k]), justify=side, max_width=widths[k], overflow="fold")
        for row in cells:
            table.add_row(*(Text(row[k]) for k in part))
        console.print(*[""] * (number > 0), table)


def plural(count: int, noun: str, several: str = "") -> str:
    """As in "1 node" and "2,000 nodes". `several` is the plural, if an s does not make it."""
    return f"{count:,} {noun if count == 1 else several or noun + 's'}"
