"""A scorecard for a paper: LaTeX tables, and a PDF whose every page is one column wide."""

import io
import itertools
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import matplotlib
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from cloudroute_env.support import printable

from ._sections import Section

# In points. The narrowest common column has 3.25 inches, and a digit of 8 points is 4.25 wide.
_COLUMN, _FONT, _LINE, _LETTER, _SPACE, _MARGIN = 234, 8, 10.5, 4.25, 6, 3
_NAME_LETTERS, _HEADING_LETTERS, _LINE_LETTERS = 21, 12, 60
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
_ACCENTED = "àáâãäåæçèéêëìíîïñòóôõöøùúûüýÿß"  # LaTeX has these without any package.


class _Piece(NamedTuple):
    """As much of a section as fits a column. Each row is one line."""

    title: str
    header: list[list[str]]
    rows: list[list[str]]
    caption: str


def _wrapped(text: str, letters: int) -> list[str]:
    return textwrap.wrap(printable(text), letters, break_on_hyphens=False)


def _pieces(section: Section) -> Iterator[_Piece]:
    """Names and headings go over several lines, and columns over several tables."""
    rows = []
    for name, *figures in section.rows:
        *first, last = _wrapped(name, _NAME_LETTERS) if figures else [name]
        rows += [*([line, *[""] * len(figures)] for line in first), [last, *figures]]
    widths = [max(map(len, column)) for column in zip(*(r for r in rows if r[1:]), strict=True)]
    headings = [
        _wrapped(text, max(width, _HEADING_LETTERS))
        for text, width in zip(section.header, widths, strict=True)
    ]
    sizes = [
        _LETTER * max(width, *map(len, lines)) + _SPACE
        for width, lines in zip(widths, headings, strict=True)
    ]
    groups = [[0, 1]]
    for k in range(2, len(sizes)):
        if sum(sizes[each] for each in (*groups[-1], k)) - _SPACE > _COLUMN:
            groups.append([0])
        groups[-1].append(k)
    for number, group in enumerate(groups):
        lines = itertools.zip_longest(*(headings[k][::-1] for k in group), fillvalue="")
        yield _Piece(
            section.title + ", continued" * (number > 0),
            [list(line) for line in lines][::-1],
            [[row[k] for k in group] if row[1:] else row for row in rows],
            "" if number else section.caption,
        )


def _latex_text(text: str) -> str:
    plain = (
        c if c.isascii() or c.lower() in _ACCENTED else ascii(c)[1:-1] for c in printable(text)
    )
    return "".join(_LATEX.get(c, c) for c in "".join(plain))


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
    tables = (_latex_table(piece) for section in sections for piece in _pieces(section))
    return "\n\n".join([comments, *tables]) + "\n"


def _width(text: str) -> float:
    return text_to_path.get_text_width_height_descent(text, FontProperties(), False)[0]


def _text_page(piece: _Piece) -> Figure:
    title, caption = (_wrapped(text, _LINE_LETTERS - 4) for text in (piece.title, piece.caption))
    lines = [*([line] for line in title), *piece.header, *piece.rows, *([c] for c in caption)]
    widths = [max(map(_width, each)) for each in zip(*(r for r in lines if r[1:]), strict=True)]
    widest = max(sum(widths) + _SPACE * (len(widths) - 1), *(_width(row[0]) for row in lines))
    width, height = max(_COLUMN, widest + 2 * _MARGIN), _LINE * len(lines) + 2 * _MARGIN
    space = (width - 2 * _MARGIN - sum(widths)) / max(len(widths) - 1, 1)
    ends = [_MARGIN + end - space for end in itertools.accumulate(w + space for w in widths)]
    figure, body = Figure((width / 72, height / 72)), len(title) + len(piece.header)
    below = body + len(piece.rows)
    for number, (first, *others) in enumerate(lines):
        top = height - _MARGIN - _LINE * number
        y, is_heading = (top - _FONT) / height, body <= number < below and not others and bool(ends)
        look: Any = {"weight": "bold"} if number < len(title) else {}
        look |= {"style": "italic"} if is_heading else {}
        figure.text(_MARGIN / width, y, first, parse_math=False, **look)
        for end, cell in zip(ends[1:], others, strict=False):
            figure.text(end / width, y, cell, ha="right", parse_math=False)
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
    content, lines = io.BytesIO(), [[line] for n in notes for line in _wrapped(n, _LINE_LETTERS)]
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(), PdfPages(content) as pdf:
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for part in parts:
            pages = (
                map(_text_page, _pieces(part)) if isinstance(part, Section) else [_narrowed(part)]
            )
            for page in pages:
                pdf.savefig(page)
        pdf.savefig(_text_page(_Piece("How these figures were made", [], lines, "")))
    return content.getvalue()
