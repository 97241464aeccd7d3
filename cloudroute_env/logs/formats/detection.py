"""Telling a log's format from its content."""

import itertools
import re
from pathlib import Path

from .delimited import ONE_COLUMN, SEPARATORS, Delimited, header_under, whole_rows
from .json_files import json_document, json_layout
from .lines import LineTable
from .parquet import ParquetTable
from .spaced import ruled_layout, spaced_layout
from .standards import standard_layout, standard_table
from .table import Table, require_few_columns
from .text import HEAD_ROWS, TextFile, is_blank
from .workbook import Workbook, is_workbook

_MAX_BYTES = 20 * 2**30
_SURVEYED_ROWS = 5000
# A date with a clock, or a number. Their spaces and commas part no fields.
_ONE_VALUE = re.compile(
    r'(?i)\s*"?(\[?([a-z]{3,9},? +){0,2}[-/.\w]+(,? +[a-z]{3,9})?(,? \d{4})?[,:T ]+'
    r"\d\d?:\d\d[:.,\d]* ?([ap]\.?m\.?)? ?([-+][\d:]+)? ?([a-z]{1,4})?( \d{4})?\]?|[^ ]+)"
    r'"?\s*'
)
# A clock with a comma, or one that words follow. The commas of such a line part no fields.
_MESSAGE = re.compile(r"\d:\d\d,\d{3}\]? +\S|^[^,]*\d:\d\d:\d\d[^ ,]*( +[^ ,]+){3} ")


def open_table(path: Path, encoding: str | None, sheet: str | None) -> Table:
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"the log is over the limit of {_MAX_BYTES // 2**30} GB")
    with path.open("rb") as file:
        magic = file.read(4)
    table: Table | None
    if is_workbook(path, magic):
        table = Workbook(path, sheet)
    else:
        text = None if magic == b"PAR1" else TextFile(path, encoding)
        table = json_document(text, sheet) if text else None
        if table is None and sheet is not None:
            raise ValueError("a sheet was named, but this file is no workbook or JSON document")
        if table is None:
            table = _text_table(text, ".swf" in path.name.lower()) if text else ParquetTable(path)
    require_few_columns(len(table.names))
    table.standard = standard_table(table.names) or table.standard
    return table


def _text_table(file: TextFile, is_called_swf: bool) -> Table:
    written = ((n, line) for n, line in whole_rows(file.head) if not is_blank(line))
    filled = list(itertools.islice(written, _SURVEYED_ROWS))
    if not filled:
        raise ValueError("the file has no rows")
    rows = dict(filled[:HEAD_ROWS])
    first = itertools.islice(enumerate(file.head), filled[0][0])
    comments = {n: line for n, line in first if line.startswith("#")}
    lines = list(rows.values())
    layout = (
        json_layout([line for _, line in filled[: 10 * HEAD_ROWS]])
        or standard_layout([line for _, line in filled[:1000]], is_called_swf or lines[0][0] == ";")
        or ruled_layout(rows)
    )
    if layout:
        return LineTable(file, layout)

    middle = lines[len(lines) // 2][:4096]
    headers = {mark: header_under(mark, rows, comments) for mark in SEPARATORS + ONE_COLUMN}
    if not _ONE_VALUE.fullmatch(middle[:100]):
        del headers[ONE_COLUMN]
    if _MESSAGE.search(middle) and not ((commas := headers[","]) and commas.is_written):
        del headers[","]
    most = max((header.rows for header in headers.values() if header), default=0)
    found = [(mark, each) for mark, each in headers.items() if each and 2 * each.rows > most]
    spaced = spaced_layout(rows, comments)
    # A reading that has a header comes first, and then one with a separator.
    for mark, header in found:
        if header.is_written:
            return Delimited(file, mark, header)
    if spaced and (spaced[1] or not found):
        return LineTable(file, spaced[0])
    if not found:
        raise ValueError("found no rows with times or numbers at the start of the file")
    return Delimited(file, *found[0])
