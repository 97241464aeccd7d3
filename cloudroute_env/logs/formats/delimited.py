"""CSV and its relatives.

Polars parses each block whose rows stand one to a line. It does not tell the line of a row, so the
standard library takes a block that has line breaks inside quotes, or quotes that are out of place.
"""

import csv
import re
from collections.abc import Iterator, Sequence

import polars as pl

from cloudroute_env.support import Progress, no_progress

from .header import Header, find_header
from .table import FAULT, LINE, Table, numbered
from .text import BLANK, Block, TextFile, is_blank

SEPARATORS = "\t;|,"
ONE_COLUMN = "\x1f"  # A separator that no text has.
_FIELDS = re.compile(r"^#[Ff]ields\b.*", re.MULTILINE)
_QUOTED_CELL = re.compile(rf'(?m)(?:^|[{SEPARATORS}]) *"(?:[^"]++|"")*+"(?= *(?:[{SEPARATORS}]|$))')


def whole_rows(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Each row with the number of its first line. Lines inside a quoted cell are no rows."""
    text, number = "\n".join(lines), 0
    if any(line.count('"') % 2 for line in lines):
        text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\r"), text)
    for row in text.split("\n"):
        yield number, row.replace("\r", " ")
        number += 1 + row.count("\r")


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # A cell is too long for the reader. The row is reported with the others.
        return []


def _may_be_blank(cells: pl.Series) -> bool:
    """Whether a first cell may begin a blank row. None that sorts among the digits does."""
    if not cells.null_count() and str(cells.min()) >= "0" and str(cells.max()) < ":":
        return False
    return bool(cells.str.contains(BLANK).fill_null(True).any())


def uncommented(line: str) -> str:
    return re.sub(r"^#+\s*([Ff]ields\b:?\s*)?", "", line)


def require_same_fields(block: Block, seen: set[str]) -> None:
    """A log in the W3C's format may declare other columns halfway through."""
    if "#" in block.text:
        seen.update(line.strip() for line in _FIELDS.findall(block.text))
    if len(seen) > 1:
        raise ValueError("the columns change at a later #Fields line; split the file there")


def header_under(separator: str, rows: dict[int, str], comments: dict[int, str]) -> Header | None:
    """The header if `separator` parts the lines into columns."""
    named = {n: _cells(uncommented(line), separator) for n, line in comments.items()}
    if declared := [n for n, line in comments.items() if _FIELDS.match(line)]:
        names = uncommented(comments[declared[0]]).split()
        fits = all(len(_cells(line, separator)) == len(names) for line in list(rows.values())[:3])
        return Header(names, declared[0] + 1, True, len(rows)) if fits else None
    header = find_header({n: _cells(line, separator) for n, line in rows.items()}, named)
    return header if header and (len(header.names) > 1 or separator == ONE_COLUMN) else None


class Delimited(Table):
    format = "CSV"

    def __init__(self, file: TextFile, separator: str, header: Header) -> None:
        self._file, self._separator, self._skip = file, separator, header.skip
        self.names = header.names

    def batches(
        self, columns: Sequence[int], progress: Progress = no_progress, spread: bool = False
    ) -> Iterator[pl.DataFrame]:
        rest = Block(0, 0, "")  # A row whose quote was still open at the end of the last block.
        fields = set(map(str.strip, filter(_FIELDS.match, self._file.head[: self._skip])))
        for block in self._file.blocks(progress, self._skip, spread=spread):
            require_same_fields(block, fields)
            if rest.count and block.first_line == rest.first_line + rest.count:
                block = Block(rest.first_line, rest.count + block.count, rest.text + block.text)
            frame, rest = self._by_polars(block, columns), Block(0, 0, "")
            if frame is None:
                frame, rest = self._row_by_row(block, columns)
            yield frame
        if rest.count and not spread:
            raise ValueError(f"line {rest.first_line}: a quote opens and is not closed")

    def _by_polars(self, block: Block, columns: Sequence[int]) -> pl.DataFrame | None:
        text, separator, width = block.text, self._separator, len(self.names)
        if '"' in text and (text.count('"') % 2 or f'{separator} "' in text or '  "' in text):
            return None
        heading = separator.join(map(str, range(width + 1)))  # One more shows a row that is long.
        try:
            frame = pl.read_csv(
                f"{heading}\n{text}".encode(),
                separator=separator,
                columns=sorted({0, *columns, width}),
                infer_schema=False,
                truncate_ragged_lines=True,
            )
        except pl.exceptions.PolarsError:
            return None
        if len(frame) != block.count:
            return None
        frame = numbered(frame, block.first_line)
        if _may_be_blank(frame["0"]):
            frame = frame.filter(~block.lines().str.contains(BLANK))
        if frame[str(width)].null_count() < len(frame):
            is_long = pl.col(str(width)).str.strip_chars() != ""
            frame = frame.with_columns(pl.when(is_long).then(pl.lit(self._too_long)).alias(FAULT))
        return frame.select(LINE, FAULT, *map(str, columns))

    @property
    def _too_long(self) -> str:
        return f"it has more than {len(self.names)} fields"

    def _row_by_row(self, block: Block, columns: Sequence[int]) -> tuple[pl.DataFrame, Block]:
        """The rows, and the lines of a last row that is not complete."""
        lines = (line + "\n" for line in block.text.split("\n")[:-1])
        reader = csv.reader(lines, delimiter=self._separator, skipinitialspace=True, strict=True)
        width, rest, done = len(self.names), Block(0, 0, ""), 0
        table: dict[str, list[int | str | None]] = {str(k): [] for k in (LINE, FAULT, *columns)}
        cells = [(table[str(k)], k) for k in columns]
        while done < block.count:
            line, fault = block.first_line + done, None
            try:
                row = next(reader)
            except csv.Error as error:
                if "end of data" in str(error):
                    rest = block.after(line - 1)
                    break
                if reader.line_num > done + 1:
                    raise ValueError(f"line {line}: a quote opens and is not closed") from None
                row, fault = [], f"it is not valid CSV ({error})"
            done = reader.line_num
            if len(row) != width or row[0][:1] in " #":
                if not fault and is_blank("".join(row)):
                    continue
                fault = self._too_long if "".join(row[width:]).strip() else fault
                row += [""] * width
            table[LINE].append(line)
            table[FAULT].append(fault)
            for column, k in cells:
                column.append(row[k] or None)
        types = dict.fromkeys(table, pl.String) | {LINE: pl.UInt32}
        return pl.DataFrame(table, schema=types), rest
