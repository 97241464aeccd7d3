"""Excel workbooks. Formulas give their stored results, and no macro is run."""

import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

import fastexcel
import polars as pl

from cloudroute_env.logs.questions import Question

from .header import Header, find_header, has_data
from .table import FAULT, LINE, CountedTable, named_tables, numbered, require_few_columns
from .text import HEAD_ROWS

_MAX_BYTES = 2**30
_MAX_CELLS = 50_000_000
_CELL = re.compile(rb"""r=["']([A-Za-z]+)([0-9]+)""")


def is_workbook(path: Path, magic: bytes) -> bool:
    if magic.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
        try:
            with zipfile.ZipFile(path) as archive:
                names = archive.namelist()
        except (zipfile.BadZipFile, NotImplementedError):
            raise ValueError("the workbook or archive is damaged") from None
        if "xl/workbook.bin" in names or "content.xml" in names:
            raise ValueError("this kind of workbook is not read; save it as .xlsx or as CSV")
        return "xl/workbook.xml" in names
    return magic.startswith(b"\xd0\xcf\x11\xe0")


def _require_small(path: Path) -> None:
    """The reader fills the rectangle around a sheet's cells, however few of them there are."""
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > _MAX_BYTES:
            raise ValueError("the workbook is over the limit of 1 GB unpacked; export it as CSV")
        for name in archive.namelist():
            if "sheet" in name.lower() and name.lower().endswith(".xml"):
                rows, columns, rest = 0, 0, b""
                with archive.open(name) as sheet:
                    while piece := sheet.read(2**22):
                        cells = _CELL.findall(rest + piece)
                        rows = max([rows, *(int(row[:12]) for row in {row for _, row in cells})])
                        columns = max([columns, *map(_column_number, {c for c, _ in cells})])
                        rest = piece[-32:]
                if rows * columns > _MAX_CELLS:
                    raise ValueError(f"a sheet spans more than the limit of {_MAX_CELLS:,} cells")


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**place for place, code in enumerate(letters.upper()[:-7:-1]))


def _as_shown(cells: pl.Expr) -> pl.Expr:
    """A time of day or a duration is stored as a moment in the calendar's first days."""
    moment = cells.str.extract(r"^((?:1899-12|1900-0[12]|1904-0[12])-\d\d) \d\d:")
    day = moment.str.to_date("%Y-%m-%d", strict=False)
    origin = pl.when(day.dt.year() == 1904).then(pl.date(1904, 1, 1))
    days = (day - origin.otherwise(pl.date(1899, 12, 31))).dt.total_days()
    clock = cells.str.slice(11)
    return (
        pl.when(days == 0)
        .then(clock)
        .when(days > 0)
        .then(pl.format("{} days {}", days, clock))
        .otherwise(cells)
    )


def _first_rows(sheet: pl.DataFrame) -> dict[int, list[str]]:
    rows = enumerate(sheet.head(HEAD_ROWS).fill_null("").rows())
    return {line: list(row) for line, row in rows if any(row)}


def _load(reader: fastexcel.ExcelReader, name: str) -> pl.DataFrame | None:
    """The cells of a sheet as text, from its first row on. It is None if the sheet is empty."""
    sheet = reader.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
    if not sheet.height:
        return None
    require_few_columns(sheet.width)
    filled = [column for column in pl.DataFrame(sheet) if column.null_count() < len(column)]
    return pl.DataFrame(filled) if filled else None


def _choose_sheet(path: Path, wanted: str | None) -> tuple[str, pl.DataFrame, Header]:
    reader = fastexcel.read_excel(path.read_bytes())  # As bytes, so that the name does not matter.
    names = named_tables(reader.sheet_names, wanted, "sheet")
    found = []
    for name in names:
        sheet = _load(reader, name)
        rows = {} if sheet is None else _first_rows(sheet)
        header = find_header(rows)
        if sheet is not None and header and sum(map(has_data, rows.values())) > 1:
            found.append((name, sheet, header))
    if len(found) > 1:
        choices = [{"sheet": name} for name, _, _ in found]
        raise Question(f"{len(found)} sheets hold tables", choices)
    if not found:
        raise ValueError("found no rows with times or numbers at the start of a sheet")
    return found[0]


class Workbook(CountedTable):
    def __init__(self, path: Path, sheet: str | None) -> None:
        try:
            if zipfile.is_zipfile(path):
                _require_small(path)
            name, cells, header = _choose_sheet(path, sheet)
        except (
            fastexcel.FastExcelError,
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            OSError,
        ) as error:
            raise ValueError(f"the workbook cannot be read: {error}") from None
        self.format, self.names = f"the sheet {name!r} of a workbook", header.names
        cells.columns = [str(k) for k in range(cells.width)]
        is_filled = pl.any_horizontal(pl.col(cells.columns).str.strip_chars() != "")
        self._rows = numbered(cells, 1).slice(header.skip).filter(is_filled)
        self.length = len(self._rows)

    def cells(self, columns: Sequence[int], start: int, count: int) -> pl.DataFrame:
        cells = [_as_shown(pl.col(str(k))).alias(str(k)) for k in columns]
        return self._rows.slice(start, count).select(LINE, FAULT, *cells)
