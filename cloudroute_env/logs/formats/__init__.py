"""The file formats of logs, each as a table whose cells are not yet interpreted.

This folder offers `open_table`, which tells the format from the content, and the `Table` that it
returns. Polars does the parsing; the modules here find the layout and keep the line numbers.
"""

from ._across import with_intervals_down
from ._open import open_table
from ._table import FAULT, LINE, Table
