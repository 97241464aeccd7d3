"""Users' text, made safe for where it is going."""

import hashlib
from collections.abc import Iterable, Sequence
from html import escape
from typing import IO
from unicodedata import category

_JOINERS = "\u200c\u200d\u3000"  # Words in Persian, Hindi and Japanese need these.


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


def write_table(
    file: IO[str], header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1
) -> None:
    """The first `labels` columns are text and the rest numbers. No figure is ever cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, heading in enumerate(header):
        table.add_column(Text(heading), justify="left" if position < labels else "right")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    styled = None if file.isatty() else False
    Console(file=file, width=1000, force_terminal=styled, force_jupyter=False).print(table)


def html_text(text: str) -> str:
    return escape(printable(text))


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table whose first column names its rows. A row of one cell is a heading."""
    head = "".join(f'<th scope="col">{html_text(cell)}</th>' for cell in header)
    body = ""
    for name, *cells in rows:
        figures = "".join(f"<td>{html_text(cell)}</td>" for cell in cells)
        reach = 'scope="row"' if cells else f'colspan="{len(header)}"'
        body += f"<tr><th {reach}>{html_text(name)}</th>{figures}</tr>"
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
