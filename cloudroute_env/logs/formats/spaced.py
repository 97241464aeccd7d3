"""Tables whose fields are parted by spaces, or have fixed widths."""

import itertools
import re

from .delimited import uncommented
from .header import find_header
from .lines import FIELD, TEXT, Layout, by_position
from .table import require_few_columns

_DATE_AND_CLOCK = (
    r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4} \d\d?:\d\d\S*(?: [AaPp][Mm]\b)?(?: [-+]\d{4}\b)?"
)


def ruled_layout(rows: dict[int, str]) -> Layout | None:
    """Columns of fixed width, which a line of dashes under the header marks, as Slurm's do."""
    lines = list(rows.items())[:20]
    for (_, heading), (line, rule) in itertools.pairwise(lines):
        if re.fullmatch(r" *-{2,}( +-+)+ *", rule):
            spans = [dashes.span() for dashes in re.finditer("-+", rule)]
            columns = [(heading[a:b].strip(), TEXT.str.slice(a, b - a)) for a, b in spans]
            return Layout("text in columns", columns, skip=line + 1)
    return None


def spaced_layout(rows: dict[int, str], comments: dict[int, str]) -> tuple[Layout, bool] | None:
    """Any other log, and whether it has a header. A date and its clock are one field or two."""
    found = []
    for field in (f"{_DATE_AND_CLOCK}|{FIELD}", FIELD):
        cells, named = (
            {n: [c.strip('"') for c in re.findall(field, text[: 2**16])] for n, text in pairs}
            for pairs in (rows.items(), ((n, uncommented(c)) for n, c in comments.items()))
        )
        header = find_header(cells, named)
        if header is None or len(header.names) < 2:
            continue
        require_few_columns(len(header.names))
        widths = [len(row) for line, row in cells.items() if line >= header.skip]
        agreeing = widths.count(len(header.names)) / len(widths)
        if header.is_written and agreeing <= 0.5:
            continue
        # Without a field, those after it move left, and only the width of the line shows that.
        count = len(header.names) - 1
        shape = rf"^\s*(?:{field})(?:\s+(?:{field})){{{count},}}" if count <= 40 else None
        layout = Layout(
            "text parted by spaces",
            by_position(header.names, field),
            skip=header.skip,
            shape=shape if header.is_written else None,
        )
        found.append((layout, header.is_written))
    return max(found, key=lambda pair: pair[1], default=None)
