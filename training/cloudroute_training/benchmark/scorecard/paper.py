"""A scorecard for a paper: LaTeX tables, and a PDF whose every page is one column wide."""

import io
import itertools
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import matplotlib
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from cloudroute_env.support import printable

from .sections import Section

# In points. The narrowest common column has 3.25 inches.
_COLUMN, _FONT, _LINE, _SPACE, _MARGIN = 234, 8, 10.5, 6, 2
_ROOM, _FOR_A_NAME, _FOR_A_HEADING = _COLUMN - 2 * _MARGIN, 90, 55
_MOST_FLOATS = 12  # LaTeX stops if too many tables wait for a page.
_STYLE: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": _FONT,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # Publishers refuse the default, which is Type 3.
}
_LATEX = {c: f"\\{c}" for c in "#$%&{}"} | {
    "_": r"\_",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_ACCENTED = "àáâãäåæçèéêëìíîïñòóôõöøùúûüýÿßÀÁÂÄÅÆÇÈÉÊÍÑÓÖØÚÜ"  # These need no package.


class _Piece(NamedTuple):
    """As much of a section as fits a column. Each row is one line."""

    title: str
    header: list[list[str]]
    rows: list[list[str]]
    caption: str


@cache
def _letter_width(letter: str) -> float:
    """In LaTeX's font at its small size, which is wider than the font of our PDF."""
    if not letter.isascii() or letter in _LATEX:
        return _FONT
    font = FontProperties(family="cmr10", size=1.0625 * _FONT)
    measure = text_to_path.get_text_width_height_descent
    return measure(f"I{letter}I", font, False)[0] - measure("II", font, False)[0]


def _width(text: str) -> float:
    return sum(map(_letter_width, text))


def _wrapped(text: str, width: float) -> list[str]:
    tries = (textwrap.wrap(text, n, break_on_hyphens=False) for n in range(int(width / 3), 0, -1))
    return next(lines for lines in tries if max(map(_width, lines), default=0) <= width)


def _pieces(section: Section, spell: Callable[[str], str]) -> Iterator[_Piece]:
    """Names and headings go over several lines, and columns over several tables."""
    rows = []
    for name, *figures in section.rows:
        *first, last = _wrapped(spell(name), _FOR_A_NAME if figures else _ROOM)
        rows += [*([line, *[""] * len(figures)] for line in first), [last, *figures]]
    widths = [max(map(_width, each)) for each in zip(*(r for r in rows if r[1:]), strict=True)]
    headed = list(zip(section.header, widths, strict=True))
    headings = [_wrapped(spell(text), max(width, _FOR_A_HEADING)) for text, width in headed]
    sizes = [max(width, *map(_width, headings[k])) + _SPACE for k, width in enumerate(widths)]
    groups: list[list[int]] = []
    for k in range(1, len(sizes)):
        free = (g for g in groups if sum(sizes[each] for each in (*g, k)) - _SPACE <= _ROOM)
        if not (group := next(free, None)):
            groups.append(group := [0])
        group.append(k)
    for number, group in enumerate(groups):
        lines = itertools.zip_longest(*(headings[k][::-1] for k in group), fillvalue="")
        yield _Piece(
            spell(section.title) + (", continued" if number > 0 else ""),
            [list(line) for line in lines][::-1],
            [[row[k] for k in group] if row[1:] else row for row in rows],
            "" if number else spell(section.caption),
        )


def _in_latin(text: str) -> str:
    """Other letters are written as in Python, since LaTeX would stop at them."""
    return "".join(c if c.isascii() or c in _ACCENTED else ascii(c)[1:-1] for c in printable(text))


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(c, c) for c in text)


def _latex_table(piece: _Piece) -> str:
    count = len(piece.header[0])

    def line(row: list[str]) -> str:
        first, *others = map(_latex_text, row)
        if not others:
            return rf"\hline\multicolumn{{{count}}}{{@{{}}l@{{}}}}{{\emph{{{first}}}}} \\"
        return " & ".join([f"{{{first}}}", *others]) + r" \\"  # The braces are for a "[" or "*".

    return "\n".join(
        [
            r"\begin{table}[htbp]",
            rf"\caption{{{_latex_text(f'{piece.title}. {piece.caption}'.strip())}}}",
            rf"\smallskip\centering\footnotesize\setlength{{\tabcolsep}}{{{_SPACE / 2:g}pt}}",
            rf"\begin{{tabular}}{{@{{}}l{'r' * (count - 1)}@{{}}}}",
            r"\hline",
            *map(line, piece.header),
            *[r"\hline"] * (len(piece.rows[0]) > 1),
            *map(line, piece.rows),
            r"\hline",
            r"\end{tabular}",
            r"\end{table}",
        ]
    )


def latex_tables(sections: Iterable[Section], notes: Iterable[str]) -> str:
    """For `\\input`. They need no package, and the `notes` are comments."""
    comments = "\n".join(f"% {printable(note)}" for note in notes)
    pieces = (piece for section in sections for piece in _pieces(section, _in_latin))
    tables = (
        ("\\clearpage\n" if number > 0 and not number % _MOST_FLOATS else "") + _latex_table(piece)
        for number, piece in enumerate(pieces)
    )
    return "\n\n".join([comments, *tables]) + "\n"


def _text_page(piece: _Piece) -> Figure:
    title, caption = (_wrapped(text, _ROOM) for text in (piece.title, piece.caption))
    lines = [
        *([line] for line in title),
        *piece.header,
        *piece.rows,
        *([c] for c in caption or [""]),
    ]
    widths = [max(map(_width, each)) for each in zip(*(r for r in lines if r[1:]), strict=True)]
    space = (_ROOM - sum(widths)) / max(len(widths) - 1, 1)
    ends = [_MARGIN + end - space for end in itertools.accumulate(w + space for w in widths)]
    height, body = _LINE * len(lines) + 2 * _MARGIN, len(title) + len(piece.header)
    figure, below = Figure((_COLUMN / 72, height / 72)), body + len(piece.rows)
    for number, (first, *others) in enumerate(lines):
        top = height - _MARGIN - _LINE * number
        y, is_heading = (top - _FONT) / height, body <= number < below and not others and bool(ends)
        look: Any = {"weight": "bold"} if number < len(title) else {}
        look |= {"style": "italic"} if is_heading else {}
        figure.text(_MARGIN / _COLUMN, y, first, parse_math=False, **look)
        for end, cell in zip(ends[1:], others, strict=False):
            figure.text(end / _COLUMN, y, cell, ha="right", parse_math=False)
        if ends and (is_heading or number in (len(title), body, below)):
            figure.add_artist(Line2D([0, 1], [top / height] * 2, color="black", linewidth=0.4))
    return figure


def _narrowed(figure: Figure) -> Figure:
    width, height = figure.get_size_inches()
    figure.set_size_inches(_COLUMN / 72, 1.1 * height * _COLUMN / 72 / width)
    for text in figure.findobj(Text):
        text.set_fontsize(_FONT)
    for line in figure.findobj(Line2D):
        line.set_linewidth(0.75 * line.get_linewidth())
    return figure


def pdf_pages(parts: Iterable[Section | Figure], notes: Sequence[str]) -> bytes:
    """A page for each table and figure. Those must be drawn as they are asked for, in our style."""
    content, lines = io.BytesIO(), [[x] for note in notes for x in _wrapped(printable(note), _ROOM)]
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(), PdfPages(content) as pdf:
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for part in parts:
            if isinstance(part, Section):
                for piece in _pieces(part, printable):
                    pdf.savefig(_text_page(piece))
            else:
                pdf.savefig(_narrowed(part))
        pdf.savefig(_text_page(_Piece("How these figures were made", [], lines, "")))
    return content.getvalue()
